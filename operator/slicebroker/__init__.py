"""Priced admission and enforcement of 5G network slices on Kubernetes.

The names in `__all__` are the Python API, and new code is to use only these: see
docs/reference/python-api.md. They load on first use, so that the node agent and the probe,
which import this package too, do without numpy.
"""

import importlib
from typing import TYPE_CHECKING

from slicebroker.compat import importer, table
from slicebroker.errors import BadInput, Failure

__all__ = [
    "BadInput",
    "Decision",
    "Failure",
    "Market",
    "Model",
    "Offer",
    "Prediction",
    "PricePolicy",
    "Quote",
    "Simulation",
    "decide",
    "load_model",
    "offline_bound",
    "paper_workload",
    "quote",
    "simulate",
]

if TYPE_CHECKING:
    from slicebroker.library import (
        Decision,
        Market,
        Model,
        Offer,
        Prediction,
        PricePolicy,
        Quote,
        Simulation,
        decide,
        load_model,
        offline_bound,
        paper_workload,
        quote,
        simulate,
    )
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.library"), name)

    def __dir__():
        return sorted({*globals(), *__all__})


importer.install(__name__, table.OLD_NAMES)
