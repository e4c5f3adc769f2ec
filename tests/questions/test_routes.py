"""Every method of every table is taken by some model unforced, and gives the right answer there."""

import re

import numpy as np
import pytest
from routes import ROUTES
from tables import TABLES
from trial import Trial


def methods_in(result):
    lines = re.findall(r"^(.+?: .+?) (answered|gave up|was passed over)", result.methods_tried, re.MULTILINE)
    return "; ".join(method if outcome == "answered" else f"{method} {outcome}" for method, outcome in lines)


def check(route, expected, **options):
    trial = Trial()
    result = route.judge(trial, route.lattice, np.random.default_rng(0), **route.options | options)
    assert (trial.faults, trial.misses, trial.unjudged) == ([], [], False)
    assert methods_in(result) == expected
    assert [route.warning in each for each in trial.warned] == [True] * bool(route.warning), trial.warned


@pytest.mark.parametrize("name", ROUTES)
def test_a_model_takes_its_route_and_is_right(name):
    check(ROUTES[name], ROUTES[name].methods)


@pytest.mark.petsc
@pytest.mark.parametrize("name", [name for name, route in ROUTES.items() if route.under_petsc])
def test_a_model_takes_its_route_under_petsc(name):
    check(ROUTES[name], ROUTES[name].under_petsc, backend="petsc")


def test_every_method_answers_on_some_route():
    answered = {step for route in ROUTES.values() for step in route.methods.split("; ")}
    assert {f"{table.question}: {name}" for table in TABLES for name in table.names} - answered == set()
