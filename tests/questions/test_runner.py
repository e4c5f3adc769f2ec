"""The order of a plan, the budget and the record, on a table of made-up methods; and a new method in a real table."""

import logging
import math
import runpy
from dataclasses import dataclass
from pathlib import Path

import pytest
from oracles import SMALL, mathieu

import hhspectral as hh
from hhspectral.core.attempts import GaveUp, recording
from hhspectral.planning.costs import Cost
from hhspectral.planning.limits import PROMPT_WORK
from hhspectral.planning.method import Job, Method, Stage, Table
from hhspectral.planning.runner import answer
from hhspectral.planning.traits import Traits
from hhspectral.questions.growth import GROWTH

SLOW = 100 * PROMPT_WORK


@dataclass
class MadeUp(Method):
    name: str
    work: float = 1.0
    fails: Exception | None = None
    refuses: str = ""
    when: Stage = Stage.USUAL
    memory: float = 0.0
    spends: float = 0.0
    families: tuple = ()

    @property
    def is_metered(self):
        return self.spends > 0

    def refusal(self, job):
        return self.refuses

    def stage(self, job):
        return self.when

    def cost(self, job):
        return Cost(self.work, self.memory)

    def run(self, job, turn):
        turn.spend(self.spends, "its first step")
        if self.fails:
            raise self.fails
        return self.name


def ask(*methods, most=math.inf):
    """The answer, and the lines of the record."""

    class Riddle(Job):
        table, budget = Table("riddle"), most

    Riddle.table.add(*methods)
    with recording() as trail:
        return answer(Riddle(traits=Traits(mathieu()))), str(trail).replace("riddle: ", "").splitlines()


@pytest.mark.parametrize(
    ("methods", "first"),
    [
        ([MadeUp("a"), MadeUp("b", SLOW, when=Stage.PROOF)], "b"),
        ([MadeUp("a", when=Stage.RESERVE), MadeUp("b", SLOW)], "b"),
        ([MadeUp("a", refuses="no"), MadeUp("b")], "b"),
        ([MadeUp("a", PROMPT_WORK), MadeUp("b")], "a"),
        ([MadeUp("a", SLOW), MadeUp("b", SLOW / 1.5)], "a"),
        ([MadeUp("a", SLOW), MadeUp("b", SLOW / 3)], "b"),
        ([MadeUp("a", SLOW), MadeUp("b", memory=1e18)], "a"),
    ],
)
def test_proofs_come_first_and_then_the_table_unless_another_is_clearly_cheaper(methods, first):
    assert ask(*methods) == (first, [f"{first} answered"])


def test_all_methods_share_one_budget():
    found, lines = ask(MadeUp("a", 6e8, GaveUp("it stalled")), MadeUp("b", 6e8), MadeUp("c", 3e8), most=1e9)
    assert found == "c"
    assert lines[:2] == [
        "a gave up: it stalled",
        "b was passed over: it would take about 400 ms, and the budget has 270 ms left",
    ]


def test_a_metered_method_is_held_to_its_real_work_and_not_to_its_estimate():
    assert ask(MadeUp("a", 2e9, spends=1e8), most=1e9)[0] == "a"
    found, lines = ask(MadeUp("a", spends=2e9), MadeUp("b", 9e8), most=1e9)
    assert (found, lines[0]) == (
        "b",
        "a gave up: its first step would take about 1.3 s, and the budget has 670 ms left",
    )


def test_a_failure_rules_out_its_family():
    failing = MadeUp("a", fails=GaveUp("no room", rules_out="dense"))
    assert ask(failing, MadeUp("b", families=("dense",)), MadeUp("c"))[0] == "c"


def test_part_of_an_answer_is_kept_unless_another_method_gives_the_whole():
    rough = MadeUp("a", fails=GaveUp("it is rough", partial="rough"))
    assert ask(rough, MadeUp("b"))[0] == "b"
    assert ask(rough, MadeUp("b", fails=GaveUp("no")), MadeUp("c", when=Stage.STAND_IN))[0] == "rough"


def test_only_giving_up_leads_to_the_next_method():
    with pytest.raises(hh.ConvergenceError, match="a fault"):
        ask(MadeUp("a", fails=hh.ConvergenceError("a fault")), MadeUp("b"))
    with pytest.raises(hh.ConvergenceError, match="the last reason"):
        ask(MadeUp("a", fails=GaveUp("the first reason")), MadeUp("b", fails=GaveUp("the last reason")))


def test_a_method_joins_a_table_from_one_new_file():
    runpy.run_path(Path(__file__).with_name("new_method.py"))
    try:
        falling = hh.stability(hh.Network(mass=1, damping=1, stiffness=-2))
        ringing = hh.stability(hh.Network(mass=1, damping=1, stiffness=2))
        plan = str(hh.explain(hh.stability, SMALL))
    finally:
        GROWTH.remove("quadratic formula")
    assert (falling.stability, falling.method, float(falling.growth_rate)) == ("unstable", "formula", 1)
    assert ringing.methods_tried.splitlines() == [
        "growth: quadratic formula gave up: the roots are complex",
        "growth: dense map answered",
    ]
    assert "it is for one static oscillator" in plan


def test_the_log_tells_what_happened(caplog):
    resonant = mathieu(a=1.0, q=0.1, damping=0.01)
    with caplog.at_level(logging.INFO, "hhspectral"), pytest.warns(hh.InstabilityWarning):
        state = hh.steady_state(resonant, pump=0, frequency=0.7)
    assert [each for each in caplog.messages if "trying" not in each] == state.methods_tried.splitlines()
    assert "growth: screen gave up: its bound on the rate is" in state.methods_tried
    assert caplog.messages[0].startswith("response: trying band LU, for about")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_counts_the_methods_of_all_its_points_and_stores_them(workers, folder):
    hh.sweep(hh.stability, mathieu, over={"a": [0.5, 1.0, 1.5]}, workers=workers, out="a.nc")
    assert hh.load("a.nc").methods_tried == "growth: dense map answered 3 times"
