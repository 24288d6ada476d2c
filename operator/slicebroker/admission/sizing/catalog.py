"""Finds what a class needs in order to be offered, or says why its requests must wait."""

from collections.abc import Sequence
from pathlib import Path

from slicebroker.admission.sizing.offering import Offering
from slicebroker.allocation.contract import Allocator
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import AllocatorName, SubstrateSpec
from slicebroker.errors import BadInput, Failure
from slicebroker.model.store import PLAIN, ModelStore
from slicebroker.optional import TorchMissing, require_torch


class NotReady(Failure):
    """The request cannot be decided yet, through no fault of the tenant's."""

    def __init__(self, reason: str, cause: str) -> None:
        self.reason = reason
        self.cause = "; ".join(cause.splitlines())
        super().__init__(f"Waiting for an administrator: {self.cause}.")

    @classmethod
    def for_class(cls, name: str) -> "NotReady":
        """Return the error for a SliceClass that does not exist."""
        return cls("ClassNotFound", f"there is no SliceClass {name}")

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
        try:
            model = self._models.load(spec.model)
            if substrate.allocator is AllocatorName.RAA:
                require_torch(f"the allocator RAA of Substrate {spec.substrate}")
            if spec.model.endswith(PLAIN):  # it loads torch only for a large lattice
                require_torch(f"the model {spec.model}", load=False)
        except TorchMissing as error:
            raise NotReady("TorchMissing", f"SliceClass {name}: {error}") from error
        except BadInput as error:
            raise NotReady("ModelUnavailable", f"SliceClass {name}: {error}") from error
        try:
            return Offering(spec, substrate, model, self._allocators[substrate.allocator])
        except BadInput as error:
            raise NotReady("ClassInvalid", f"SliceClass {name}: {error}") from error
