"""Says what a slice model expects and promises at an allocation."""

import os
from collections.abc import Mapping
from numbers import Real

from slicebroker.api.quantity import MILLI, format_quantity, parse_quantity
from slicebroker.errors import BadInput
from slicebroker.model import store
from slicebroker.model.prediction import Prediction, predict

__all__ = ["Model", "Prediction", "load_model"]


class Model:
    """A slice model. `load_model` makes one."""

    def __init__(self, model: store.Model) -> None:
        self._model = model
        self.name = model.name
        self.digest = model.digest
        self.metrics = tuple(metric.value for metric in model.metrics)
        # The lowest and the highest amount that was measured of each resource that it sizes.
        self.resources = {
            each.name: (_quantity(each.low), _quantity(each.high)) for each in model.inputs
        }

    def __repr__(self) -> str:
        return f"<Model {self.name}>"

    def predict(
        self,
        users: int,
        allocation: Mapping[str, str | float],
        *,
        degradation_percent: float = 5,
        rate_mbps: float | None = None,
        packet_bytes: int | None = None,
    ) -> dict[str, Prediction]:
        """Return a prediction for each metric, as `slicebroker model predict` does.

        Resources that the model does not size are ignored.

        `rate_mbps` and `packet_bytes` are what one user sends, for a chain of VNFs.
        """
        check_number("users", users, 1, 10**9, whole=True)
        check_number("degradation_percent", degradation_percent, 0, 99.999)
        if rate_mbps is not None:
            check_number("rate_mbps", rate_mbps, 1e-9, 1e9)
        if packet_bytes is not None:
            check_number("packet_bytes", packet_bytes, 1, 65535, whole=True)
        amounts = {name: _amount(name, amount) for name, amount in allocation.items()}
        beta = degradation_percent / 100
        answers = predict(self._model, int(users), amounts, beta, rate_mbps, packet_bytes)
        return {metric.value: answer for metric, answer in answers.items()}


def load_model(model: str | os.PathLike[str]) -> Model:
    """Return a shipped model by its name, or your own by its folder."""
    reference = os.fspath(model)
    return Model(store.load_folder(store.locate(reference), reference))


def _quantity(base_units: float) -> str:
    return format_quantity(round(base_units * MILLI))


def _amount(name: str, amount: object) -> int:
    try:
        return parse_quantity(amount)
    except ValueError as error:
        raise BadInput(f"allocation {name}: {error}") from error


def check_number(name: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    """Raise BadInput unless an argument is a number in this range."""
    if not (isinstance(value, Real) and low <= float(value) <= high) or (whole and value % 1):
        number = "a whole number" if whole else "a number"
        raise BadInput(f"{name}: {value!r} is not {number} from {low:g} to {high:g}")
