"""Finds models by name, keeps them loaded, and notices when their files are replaced."""

import re
import threading
from collections.abc import Sequence
from pathlib import Path

from slicebroker.bundled import bundled
from slicebroker.errors import BadInput
from slicebroker.model.calibrated import CalibratedModel
from slicebroker.model.chain import Chain
from slicebroker.model.contract import SliceModel
from slicebroker.model.files import DESCRIPTION, TENSORS, read_model
from slicebroker.model.plain import PlainModel

PLAIN = "@plain"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,252}")

_Stamp = tuple[tuple[int, ...], ...]
Model = CalibratedModel | PlainModel


class ModelStore:
    """Finds models in `directories`, and then among the shipped ones. Threads may share it."""

    def __init__(self, directories: Sequence[Path] = ()) -> None:
        self._directories = (*directories, bundled("models"))
        self._loaded: dict[str, tuple[_Stamp, Model]] = {}
        self._lock = threading.Lock()

    def load(self, name: str) -> SliceModel:
        """Return the model `name`. With `name@plain`, return the paper's uncalibrated Gaussian."""
        folder = self.folder(name.removesuffix(PLAIN))
        with self._lock:
            stamp = _stamp(folder)
            cached = self._loaded.get(name)
            if cached is None or cached[0] != stamp:
                try:
                    model = load_folder(folder, name)
                except BadInput:
                    if stamp == _stamp(folder):
                        raise
                    model = load_folder(folder, name)  # it was replaced between its two files
                cached = self._loaded[name] = (stamp, model)
        return cached[1]

    def folder(self, name: str) -> Path:
        """Return the folder of a model. Raises BadInput if there is none of that name."""
        if not _NAME.fullmatch(name):
            raise BadInput(
                f"model {name!r} is not a model name: use letters, digits, '.', '_' and '-', "
                f"and optionally the ending {PLAIN}"
            )
        for directory in self._directories:
            if any(_stamp(directory / name)):
                return directory / name
        raise BadInput(f"model {name} was not found; there are: {', '.join(self.names())}")

    def names(self) -> list[str]:
        """Return the names of all models, in order."""
        found = (path for each in self._directories for path in each.glob(f"*/{DESCRIPTION}"))
        return sorted({path.parent.name for path in found if _NAME.fullmatch(path.parent.name)})


def load_folder(folder: Path, name: str) -> Model:
    """Read the model in a folder, as the plain one if its name ends with @plain."""
    kind = PlainModel if name.endswith(PLAIN) else CalibratedModel
    return kind(read_model(folder, name.removesuffix(PLAIN)), name)


def locate(reference: str) -> Path:
    """Return the folder that an argument means: a path, or else a shipped model's name."""
    path = Path(reference.removesuffix(PLAIN))
    if path.name in (DESCRIPTION, TENSORS):
        return path.parent
    if any(_stamp(path)) or not _NAME.fullmatch(reference.removesuffix(PLAIN)):
        return path
    return ModelStore().folder(path.name)


def repeat_stages(model: SliceModel, inputs: Sequence[str]) -> SliceModel:
    """Return a chain with a stage for each name in `inputs`, taking the model's stages in turn."""
    if not isinstance(model, Chain) or not all(
        stage.is_vnf and len(stage.resources) == 1 for stage in model.stages
    ):
        raise BadInput(f"model {model.name} is not a chain of VNFs with one resource each")
    files = model.files.repeated([(i % len(model.stages), [n]) for i, n in enumerate(inputs)])
    return (CalibratedModel if model.monotone else PlainModel)(files, model.name)


def _stamp(folder: Path) -> _Stamp:
    """Return a value that changes when a model's file does, even behind a ConfigMap's links."""
    stamps: list[tuple[int, ...]] = []
    for name in (DESCRIPTION, TENSORS):
        try:
            status = (folder / name).stat()
            stamps.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        except OSError:
            stamps.append(())
    return tuple(stamps)
