import csv

import pytest
from one_of_each import CALLS, result_of

import hhspectral as hh
from hhspectral.cli.summary import as_text
from hhspectral.core.labels import FREQUENCY, NUMBER, RATE
from hhspectral.core.results import result, stating_units


@pytest.mark.parametrize("name", CALLS)
def test_every_number_has_units(name):
    variables = result_of(name).data_vars
    assert [key for key, each in variables.items() if each.dtype.kind in "fc" and "units" not in each.attrs] == []


def test_units_are_the_models_own():
    board, lattice, swept = map(result_of, ("steady_state of a circuit", "floquet_modes", "sweep"))
    assert (board.amplitude.units, board.total_intensity.units) == ("Wb", "Wb^2")
    assert "frequency=rad/s" in board.attribute_units
    assert (lattice.quasi_energy.units, lattice.growth_rate.units) == ("rad/time", "1/time")
    assert (swept.omega0.units, swept.amplitude.units) == ("rad/time", "coordinate")


def test_summaries_tables_and_sweeps_follow_the_labels_of_an_unknown_analysis(folder):
    def ringing(model, *, size):
        variables = {
            "count": 2,
            "pitch": FREQUENCY(("tone", [hh.angular("3 Hz"), hh.angular("5 Hz")]), "table"),
            "fade": RATE(0.25 * size, "headline"),
            "samples": NUMBER(("sample", [1.0, 2.0, 3.0]), "bulky"),
        }
        return result("ringing", model, variables, {}, lowest=FREQUENCY(hh.angular("2 Hz")))

    model = hh.Network(mass=1, stiffness=1, w=1)
    with stating_units(True):
        found, swept = ringing(model, size=1), hh.sweep(ringing, model, over={"size": [1, 2]})
    assert all(words in as_text(found) for words in ("pitch (Hz)\n  3\n  5", "0.25 per second", "= 2 Hz"))
    hh.write_csv(found, "a.csv")
    with open("a.csv", newline="") as file:
        assert [row["tone"] for row in csv.DictReader(file)] == ["0", "1"]
    assert "samples" not in swept
    assert hh.plot(swept, "a.png").axes[0].get_ylabel() == "fade (1/s)"
