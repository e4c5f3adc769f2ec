"""``explain`` gives the plan that the analysis then follows, and solves nothing."""

import json
import re

import numpy as np
import pytest
from one_of_each import CALLS, result_of
from oracles import ROOT, SMALL, mathieu
from routes import ROUTES
from tables import TABLES
from trial import Trial

import hhspectral as hh
from hhspectral.planning import runner


@pytest.fixture
def nothing_may_run(monkeypatch):
    monkeypatch.setattr(runner, "_attempt", lambda job, method, *_: pytest.fail(f"{method.name} was run"))


def would_try(question):
    return [step.method for step in question.steps if step.cost]


@pytest.mark.parametrize("name", CALLS)
def test_every_result_says_what_was_tried_and_that_was_in_its_plan(name):
    first = hh.explain(CALLS[name]).questions[0]
    assert f"{first.name}: {would_try(first)[0]} " in result_of(name).methods_tried
    assert all(step.refusal or 0 < step.cost.work < np.inf for step in first.steps)


class Explaining(Trial):
    def call(self, analysis, *arguments, **options):
        raise LookupError(hh.explain(analysis, *arguments, **options))


@pytest.mark.parametrize("name", [name for name, route in ROUTES.items() if route.lattice])
def test_each_route_is_foreseen_without_solving(name, nothing_may_run):
    route = ROUTES[name]
    with pytest.raises(LookupError) as caught:
        route.judge(Explaining(), route.lattice, np.random.default_rng(0), **route.options)
    question = caught.value.args[0].questions[0]
    taken = [each.removesuffix(" gave up") for each in re.findall(rf"\b{question.name}: ([^;]+)", route.methods)]
    taken = taken[-1:] if "cut to tones" in taken else taken
    assert would_try(question)[: len(taken)] == taken
    (table,) = (each for each in TABLES if each.question == question.name)
    assert sorted(step.method for step in question.steps) == sorted(table.names)


def test_a_plan_shows_costs_refusals_and_the_check_that_follows(nothing_may_run):
    small, large = (hh.explain(hh.steady_state, hh.HofstadterLattice(nx=n, ny=n), detuning=1) for n in (100, 300))
    assert [each.name for each in large.questions] == ["response", "growth"]
    assert re.search(r"1\. sites iteration +\S+ operations, +[\d.]+ s, +[\d.]+ [MG]B", str(large))
    assert re.search(r"- +dense map +refuses: a search is quicker above 900 sites", str(large))
    less, more = (plan.questions[0].steps[0].cost for plan in (small, large))
    assert 6 < more.work / less.work < 14
    assert 6 < more.memory / less.memory < 14


def test_explaining_a_sweep_writes_nothing(folder, nothing_may_run):
    plan = hh.explain(hh.sweep, hh.stability, mathieu, over={"a": [0.5, 1.0, 1.5]}, out="a.nc")
    assert (plan.parts, [*folder.iterdir()]) == (3, [])


def test_bad_input_is_refused_as_the_analysis_would():
    with pytest.raises(hh.InputError, match="tol"):
        hh.explain(hh.stability, SMALL, tol=-1)
    for wrong in (SMALL, hh.plot, hh.load):
        with pytest.raises(hh.InputError, match="analysis must be a function that solves"):
            hh.explain(wrong, SMALL)


def test_the_flag_prints_the_same_plan_and_writes_nothing(cli, folder, nothing_may_run):
    printed = cli("stability --nx 40 --ny 40 --explain --out a.nc --plot a.png").out
    assert printed.strip() == str(hh.explain(hh.stability, hh.HofstadterLattice(nx=40, ny=40)))
    (question,) = json.loads(cli("stability --nx 40 --ny 40 --explain --json").out)["questions"]
    assert question["steps"][0]["method"] == "adiabatic"
    assert "3 parts" in cli("sweep stability --over gamma=0.1,0.2,0.3 --explain --out b.nc").out
    assert [*folder.iterdir()] == []


def test_verbose_tells_each_attempt_as_it_happens(cli):
    quiet, verbose = (cli(f"steady --nx 6 --ny 6 {flag}") for flag in ("", "--verbose"))
    assert "response: trying sites iteration" in verbose.err
    assert "growth: screen answered" in verbose.out
    assert "iteration answered" not in quiet.out + quiet.err


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.question)
def test_the_manual_has_each_table_as_it_is(table):
    section = (ROOT / "docs" / "solvers.md").read_text().split(f"\n### {table.question.capitalize()}\n")[1]
    rows = [line.strip("| ").split(" | ") for line in section.split("\n#")[0].splitlines() if line.startswith("| ")]
    assert [[name, asked, proves] for name, asked, _, proves in rows[1:]] == [
        [each.name, ", ".join(each.asked_as), each.proves] for each in table
    ]
