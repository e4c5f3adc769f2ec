"""The plan of an analysis, without solving."""

import inspect
from collections.abc import Callable

import xarray as xr

from ..errors import InputError
from ..planning.explanation import Explanation, explanation_of

# These give a result, but solve nothing of their own.
_NO_ANALYSES = ("load", "reproduce", "edge_observables")


def explain(analysis: Callable[..., object], /, *arguments: object, **options: object) -> Explanation:
    """Which methods ``analysis(*arguments, **options)`` would try, in which order, and why not the others.

    Nothing is solved or written. Print what it returns: for each question that the analysis asks, every method with
    its estimated work and memory, or with its reason for refusing. Whether a method converges cannot be known
    beforehand; a result's attribute ``methods_tried`` says what really happened.

    A function of your own, in a sweep too, does run: as far as the first analysis that it calls.
    """
    if not callable(analysis) or not _may_be_explained(analysis):
        raise InputError(
            f"analysis must be a function that solves something, as in explain(stability, model), not {analysis!r:.60}"
        )
    if options.get("out") is not None:
        options["out"] = None
    return explanation_of(lambda: analysis(*arguments, **options))


def _may_be_explained(function: Callable[..., object]) -> bool:
    """A user's own function is run as far as the first analysis that it calls."""
    if not str(getattr(function, "__module__", "")).startswith("hhspectral."):
        return True
    returns = inspect.signature(function).return_annotation
    return returns in (xr.Dataset, "xr.Dataset") and function.__name__ not in _NO_ANALYSES
