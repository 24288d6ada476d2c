"""The Python API. Import its names from `slicebroker` itself.

It takes and gives plain values and types of its own, so that the modules below it stay free to
change.
"""

from slicebroker.admission.pricing.own import Market, Offer, PricePolicy
from slicebroker.library.deciding import (
    Decision,
    Quote,
    Simulation,
    decide,
    offline_bound,
    quote,
    simulate,
)
from slicebroker.library.models import Model, Prediction, load_model
from slicebroker.library.workloads import paper_workload

__all__ = [
    "Decision",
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
