"""Finds a researcher's price policy by its import path."""

import importlib
import runpy
import sys
from functools import cache
from pathlib import Path

from slicebroker.admission.pricing.own import PricePolicy
from slicebroker.errors import BadInput


def as_policy(given: object, place: str) -> PricePolicy:
    """Return a policy, given one or its class. Raises BadInput for anything else."""
    if isinstance(given, type) and issubclass(given, PricePolicy):
        try:
            given = given()
        except TypeError as error:
            raise BadInput(f"{place}: {error}; give an instance in place of the class") from error
    if not isinstance(given, PricePolicy):
        raise BadInput(f"{place} is not a slicebroker.PricePolicy, nor a class derived from it")
    if type(given).price is PricePolicy.price:
        raise BadInput(f"{place} has no method price(resource, use)")
    return given


@cache
def import_policy(path: str) -> PricePolicy:
    """Return the policy at MODULE:NAME, MODULE.NAME or FILE.py:NAME. This runs that module."""
    source, _, name = path.rpartition(":" if ":" in path else ".")
    if not source or not name.isidentifier() or path.endswith(".py"):
        raise BadInput(
            f"--policy: {path[:80]!r} is not like my_module:MyPolicy or file.py:MyPolicy"
        )
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        is_file = source.endswith(".py")
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except Exception as error:  # the module may do anything
        raise BadInput(f"--policy {path}: {type(error).__name__}: {error}") from error
    if name not in names:
        raise BadInput(f"--policy {path}: {source} has no {name}")
    return as_policy(names[name], f"--policy {path}")
