"""Finds what a class needs in order to be offered, or says why its requests must wait."""

import difflib
from collections.abc import Collection, Sequence
from pathlib import Path

from slicebroker.admission.sizing.no_model import FixedOffering
from slicebroker.admission.sizing.offering import Offering
from slicebroker.allocation.contract import Allocator
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.api.request import Series
from slicebroker.api.sliceclass import NO_MODEL, ClassSpec
from slicebroker.api.substrate import AllocatorName, SubstrateSpec
from slicebroker.errors import BadInput, Failure
from slicebroker.model.store import PLAIN, ModelStore
from slicebroker.optional import TorchMissing, require_torch


class NotReady(Failure):
    """The request cannot be decided yet. It is decided once the cause is gone."""

    def __init__(self, reason: str, cause: str, waits_for: str = "an administrator") -> None:
        self.reason = reason
        self.cause = "; ".join(cause.splitlines())
        super().__init__(f"Waiting for {waits_for}: {self.cause}.")

    @classmethod
    def for_class(cls, name: str, known: Collection[str] = ()) -> "NotReady":
        """Return the error for a SliceClass that does not exist, with the names that do."""
        cause = f"there is no SliceClass {name}"
        if close := difflib.get_close_matches(name, known, 1):
            cause += f" (did you mean {close[0]}?)"
        if not known:
            return cls("ClassNotFound", cause)
        listed = ", ".join(sorted(known)[:20]) + ", and more" * (len(known) > 20)
        return cls("ClassNotFound", f"{cause}; you can use {listed}", "its class")

    @classmethod
    def for_series(cls, series: Series) -> "NotReady":
        """Return why a request waits while the others of its series are missing."""
        cause = (
            f"{series.name} is decided once {series.size} undecided requests name it; apply the "
            "missing ones, or delete them all"
        )
        return cls("SeriesIncomplete", cause, "the rest of its series")

    @classmethod
    def for_substrate(cls, name: str) -> "NotReady":
        """Return the error for a Substrate that does not exist."""
        return cls("SubstrateNotFound", f"there is no Substrate {name}")


class Catalog:
    """Builds the offering of each class. It caches the models and the allocators' results."""

    def __init__(self, model_folders: Sequence[Path] = ()) -> None:
        self._models = ModelStore(model_folders)
        self._allocators: dict[AllocatorName, Allocator] = {
            AllocatorName.FRONTIER: FrontierAllocator(),
            AllocatorName.RAA: RaaAllocator(),
        }

    def offering(self, name: str, spec: ClassSpec, substrate: SubstrateSpec) -> Offering:
        """Join a class to its substrate, model and allocator. Raises NotReady if that fails."""
        allocator = self._allocators[substrate.allocator]
        try:
            model = None if spec.model == NO_MODEL else self._models.load(spec.model)
            if model and substrate.allocator is AllocatorName.RAA:
                require_torch(f"the allocator RAA of Substrate {spec.substrate}")
            if spec.model.endswith(PLAIN):  # it loads torch only for a large lattice
                require_torch(f"the model {spec.model}", load=False)
        except TorchMissing as error:
            raise NotReady("TorchMissing", f"SliceClass {name}: {error}") from error
        except BadInput as error:
            raise NotReady("ModelUnavailable", f"SliceClass {name}: {error}") from error
        try:
            if model is None:
                return FixedOffering(spec, substrate, allocator)
            return Offering(spec, substrate, model, allocator)
        except BadInput as error:
            raise NotReady("ClassInvalid", f"SliceClass {name}: {error}") from error
