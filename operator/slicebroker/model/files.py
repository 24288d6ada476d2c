"""Reads and writes a model as a flat folder that a ConfigMap can hold. Nothing in it is code."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from pydantic import ValidationError
from safetensors import SafetensorError

from slicebroker.api.documents import SETTINGS, load_documents
from slicebroker.errors import BadInput
from slicebroker.model.description import FLOW, FORMAT, Description, Stage
from slicebroker.model.gaussian import layer_shapes

DESCRIPTION = "model.json"
TENSORS = "model.safetensors"

# One stage's arrays: `network.*` weights, `knots.<axis>`, `levels`, loss `curves`, and for each
# metric `bound.<metric>` over (level, *axes) and `mean.<metric>` over (1, *axes), both signed so
# that more is better.
Tensors = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class ModelFiles:
    """The contents of a model's two files."""

    description: Description
    tensors: tuple[Tensors, ...]  # one for each stage

    @cached_property
    def packed(self) -> bytes:
        """Return all tensors as the bytes of one safetensors file."""
        return safetensors.numpy.save(
            {
                f"{index}.{key}": np.ascontiguousarray(array)
                for index, stage in enumerate(self.tensors)
                for key, array in stage.items()
            }
        )

    @cached_property
    def sealed(self) -> Description:
        """Return the description with the checksum of the tensors."""
        checksum = hashlib.sha256(self.packed).hexdigest()
        return self.description.model_copy(update={"tensors_sha256": checksum})

    def repeated(self, stages: Sequence[tuple[int, Sequence[str]]]) -> "ModelFiles":
        """Return another chain of these stages.

        Each is given by its index here, and new names for its inputs.
        """
        chain = []
        for index, names in stages:
            stage = self.description.stages[index]
            renamed = tuple(
                axis.model_copy(update={"name": name})
                for axis, name in zip(stage.resources, names, strict=True)
            )
            chain.append(stage.model_copy(update={"resources": renamed}))
        description = Description.model_validate(dict(self.description) | {"stages": chain})
        return ModelFiles(description, tuple(self.tensors[index] for index, _ in stages))


def write_model(files: ModelFiles, folder: Path) -> None:
    """Write a model's two files into a folder, each whole or not at all."""
    text = files.sealed.model_dump_json(by_alias=True, indent=2) + "\n"
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in ((TENSORS, files.packed), (DESCRIPTION, text.encode())):
        partial = folder / f".{name}.partial"
        partial.write_bytes(content)
        partial.replace(folder / name)


def read_model(folder: Path, name: str) -> ModelFiles:
    """Read the model in a folder. Raises BadInput, naming the file, unless all of it is sound."""
    description = _read_description(folder / DESCRIPTION, name)
    path = folder / TENSORS
    packed = _read(path, name)
    if hashlib.sha256(packed).hexdigest() != description.tensors_sha256:
        raise _damaged(name, path, f"its checksum is not the one in {DESCRIPTION}")
    try:
        flat = safetensors.numpy.load(packed)
        tensors = tuple(section(flat, f"{index}.") for index in range(len(description.stages)))
        for stage, arrays in zip(description.stages, tensors, strict=True):
            _check(stage, arrays)
    except KeyError as error:
        raise _damaged(name, path, f"it lacks the tensor {error}") from error
    except (SafetensorError, ValueError) as error:
        raise _damaged(name, path, str(error)) from error
    return ModelFiles(description, tensors)


def section(tensors: Tensors, prefix: str) -> Tensors:
    """Return the tensors whose names have this prefix, without the prefix."""
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}


def _damaged(name: str, path: Path, cause: str) -> BadInput:
    return BadInput(f"model {name} is damaged: {path}: {cause}")


def _read(path: Path, name: str, most_bytes: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most_bytes)
    except OSError as error:
        raise BadInput(f"model {name}: cannot read {path}: {error.strerror}") from error


def _read_description(path: Path, name: str) -> Description:
    """Read `model.json`. Raises BadInput if it is damaged or of a newer format."""
    data = _read(path, name, SETTINGS.size + 1)
    documents = load_documents(data, f"model {name} is damaged: {path}", SETTINGS)
    document = documents[0] if len(documents) == 1 else None
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise _damaged(name, path, "it states no format version")
    if version > FORMAT:
        raise BadInput(
            f"model {name}: {path} has the newer format {version}, and this slicebroker reads "
            f"up to {FORMAT}; upgrade slicebroker, or train the model again with this one"
        )
    try:
        return Description.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "the description"
        raise _damaged(name, path, f"{field}: {first['msg']}") from error


def _check(stage: Stage, tensors: Tensors) -> None:
    """Check that a stage's tensors are what its description says, and keep their order."""
    knots = [tensors[f"knots.{index}"] for index in range(len(stage.axes))]
    for axis, values in zip(stage.axes, knots, strict=True):
        if values.ndim != 1 or values.size == 0 or (values[0], values[-1]) != (axis.low, axis.high):
            raise ValueError(f"{axis.name} has another range than {DESCRIPTION} states")
        if not (np.diff(values) > 0).all():
            raise ValueError(f"the knots of {axis.name} do not rise")
    levels = tensors["levels"]
    if levels.ndim != 1 or not levels.size or not (np.diff(np.r_[0, levels, 1]) > 0).all():
        raise ValueError(f"the levels of stage {stage.name} do not rise from 0 to 1")
    inputs = (len(FLOW) if stage.is_vnf else 1) + len(stage.resources)
    shapes: dict[str, tuple[int, ...]] = {}
    for layer, shape in layer_shapes(inputs, len(stage.outputs)).items():
        shapes |= {f"network.{layer}.weight": shape, f"network.{layer}.bias": shape[1:]}
    for side, width in (("input", inputs), ("output", len(stage.outputs))):
        shapes |= {f"network.{side}.centre": (width,), f"network.{side}.scale": (width,)}
    for metric in stage.metrics:
        shapes[f"bound.{metric}"] = (levels.size, *map(len, knots))
        shapes[f"mean.{metric}"] = (1, *map(len, knots))
    for key, expected in shapes.items():
        if tensors[key].shape != expected or not np.isfinite(tensors[key]).all():
            raise ValueError(f"{key} of stage {stage.name} is not {expected} finite numbers")
    for metric in stage.metrics:
        if {tensors[f"{kind}.{metric}"].dtype.name for kind in ("bound", "mean")} != {"float16"}:
            raise ValueError(f"the tables of stage {stage.name} are not in half precision")
        bound = tensors[f"bound.{metric}"].astype(np.float64)
        rising = (0, *range(1 + len(stage.loads), bound.ndim))
        if (np.diff(bound, axis=1) > 0).any() or any(
            (np.diff(bound, axis=axis) < 0).any() for axis in rising
        ):
            raise ValueError(f"the promises of stage {stage.name} are not monotone")
