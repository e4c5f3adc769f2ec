"""No exception of a numerical library reaches a user, and none of the user's own is disguised."""

import inspect

import numba
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from oracles import mathieu
from processes import python
from scipy.sparse.linalg import eigs, splu
from swings import DUFFING

import hhspectral as hh
from hhspectral.core.failures import guarded

TURN = sp.csr_array(np.roll(np.eye(60), 1, axis=0))
BREAKDOWNS = {
    "LAPACK": (hh.ConvergenceError, "Singular matrix", lambda: (np.linalg.inv, np.zeros((2, 2)))),
    "not finite": (hh.ConvergenceError, "infs or NaNs", lambda: (scipy.linalg.eig, np.full((2, 2), np.nan))),
    "SuperLU": (hh.ConvergenceError, "exactly singular", lambda: (splu, sp.csc_array(np.ones((2, 2))))),
    "ARPACK": (hh.ConvergenceError, "ARPACK", lambda: (eigs, TURN, 2, None, None, "LM", None, 5, 1)),
    "memory": (hh.TooLargeError, "allocate", lambda: (np.empty, 10**17)),
    "beyond any memory": (hh.TooLargeError, "too big", lambda: (np.empty, (10**12, 10**12))),
}


def breaking(function, *arguments):
    """A step that fails in a library, with no frame of this file on the way."""
    return eval(
        "lambda *_, **__: function(*arguments)",
        {"__name__": "hhspectral.step", "function": function, "arguments": arguments},
    )


@pytest.mark.parametrize("name", BREAKDOWNS)
def test_a_breakdown_becomes_one_of_our_errors(name, monkeypatch):
    kind, words, call = BREAKDOWNS[name]
    monkeypatch.setattr("hhspectral.newton.steady.Solver.find", breaking(*call()))
    for analysis, options in ((hh.steady_state, {"frequency": 1}), (hh.continuation, {"over": {"frequency": (1, 2)}})):
        with pytest.raises(kind, match=words) as caught:
            analysis(DUFFING, pump=0, **options)
        assert words in str(caught.value.__cause__) and not isinstance(caught.value.__cause__, hh.HHSpectralError)


def test_a_sweep_records_a_breakdown_in_our_words(monkeypatch):
    monkeypatch.setattr("hhspectral.floquet.charts.hill.period_maps", breaking(np.linalg.inv, np.zeros((2, 2))))
    with pytest.raises(hh.InputError, match="a numerical step broke down"):
        hh.stability_map(mathieu, over={"a": [1, 2], "q": [0.1]})


def test_the_exceptions_of_a_users_own_code_are_left_alone():
    class Own:
        def network(self):
            return np.linalg.inv(np.zeros((2, 2)))

    with pytest.raises(np.linalg.LinAlgError):
        hh.stability(Own())
    with pytest.raises(ZeroDivisionError):
        hh.continuation(lambda k: 1 / 0, pump=0, frequency=1, over={"k": (1, 2)})
    wrong = numba.njit(lambda q: q.nothing)
    with pytest.raises(numba.TypingError):
        hh.steady_state(hh.nonlinear(DUFFING, force=wrong, derivative=wrong), pump=0, frequency=1)


def test_every_analysis_is_guarded():
    def is_guarded(function):
        inner = getattr(function, "__wrapped__", None)
        return function.__code__ is guarded(print).__code__ or (inner is not None and is_guarded(inner))

    functions = {name: each for name in hh.__all__ if inspect.isfunction(each := getattr(hh, name))}
    analyses = {name for name, each in functions.items() if "xarray" in str(inspect.signature(each).return_annotation)}
    assert len(analyses) > 30
    # These only check their arguments and call others, which are guarded.
    callers = {"disorder_ensemble", "phase_diagram", "reproduce"}
    assert {name for name in analyses - callers if not is_guarded(functions[name])} == set()


def test_without_compiling_the_message_names_the_setting():
    done = python("-m", "hhspectral", "steady", "--nx", "3", "--ny", "3", fails=True, NUMBA_DISABLE_JIT="1")
    assert done.stderr.startswith("error: NUMBA_DISABLE_JIT is set")


HOPS = """
import numpy as np, numba.core.caching as caching, numba.core.codegen as codegen, hhspectral as hh
{change}
try:
    from hhspectral.kernels.graph import distances_from
    print(distances_from(np.array([0, 1, 2]), np.array([1, 0]), 0))
except hh.BackendError as error:
    print(error)
"""


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("del caching.IndexDataCacheFile", "[0 1]"),
        ("del codegen.JITCodeLibrary", "install an earlier Numba"),
        ("del codegen.CodeLibrary.enable_object_caching", "install an earlier Numba"),
    ],
)
def test_a_changed_numba_gives_an_answer_or_says_so(change, expected, folder):
    assert expected in python("-c", HOPS.format(change=change), NUMBA_CACHE_DIR=str(folder)).stdout
