"""Where the shipped models and CRDs are, in a wheel and in a checkout."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["crds", "models"]) -> Path:
    package = Path(__file__).resolve().parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parents[1] / folder
