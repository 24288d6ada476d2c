"""`make generate`: writes the files that follow from the typed API."""

from pathlib import Path

from slicebroker.api.crds import crd_files
from slicebroker.api.reference import reference

ROOT = Path(__file__).parents[1]


def generated() -> dict[Path, str]:
    files = {ROOT / "crds" / name: text for name, text in crd_files().items()}
    return files | {ROOT / "docs" / "reference.md": reference()}


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, encoding="utf-8")
