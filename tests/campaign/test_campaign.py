"""A quick slice of the campaign, and the proof that its judges can fail."""

import dataclasses

import campaign
import circuit_cases
import free_cases
import judges
import large_judges
import numpy as np
import pytest
import references
from families import Plain, ordinary
from free_families import switched_springs
from scipy.special import mathieu_a
from separable import Grid, oscillators
from trial import Trial

import hhspectral as hh

# Every analysis, and every kind of lattice. Bands of so large a cell are slow, so they come only once.
LARGE_SEEDS = (9, *range(25, 31), *range(32, 42), 43)


@pytest.mark.parametrize("first", range(0, 60, 15))
def test_every_family(first, backend):
    first += 60 * (backend == "petsc")
    outcomes = [campaign.run_case(seed, backend) for seed in range(first, first + 15)]
    assert [each for each in outcomes if each[1] not in ("right", "due warning", "beyond the reference")] == []


@pytest.mark.parametrize("first", range(0, 60, 15))
def test_every_kind_of_model(first, backend):
    first += 60 * (backend == "petsc")
    outcomes = [campaign.run_case_of_a_kind(seed, backend) for seed in range(first, first + 15)]
    assert [each for each in outcomes if each[1] not in ("right", "due warning", "beyond the reference")] == []


@pytest.mark.parametrize("seed", [10327, 10897])
def test_a_search_that_breaks_down_on_a_non_reciprocal_network_hands_over(seed, backend):
    assert campaign.run_case(seed, backend)[1] == "right"


@pytest.mark.parametrize("seed", [37, 104, 152, 287])
def test_weakly_grounded_and_passive_switched_circuits(seed):
    assert campaign.judged(circuit_cases.case(seed, "scipy")[1]) == ("right", "")


@pytest.mark.parametrize("judge", free_cases.ANALYSES)
def test_a_wrong_model_is_caught(judge):
    known = switched_springs(np.random.default_rng(1))
    judge(
        trial := Trial(), dataclasses.replace(known, energies=known.energies + 1e-3j), np.random.default_rng(0), "scipy"
    )
    assert trial.misses


@pytest.mark.large
@pytest.mark.parametrize("seed", LARGE_SEEDS)
def test_large_lattices(seed, backend):
    name, outcome, details = campaign.run_large_case(seed, backend)
    assert outcome in ("right", "due warning"), f"{name}: {details}"


@pytest.mark.parametrize(
    ("judge", "name", "variable"),
    [
        (large_judges.stability, "stability", "growth_rate"),
        (large_judges.modes_near, "floquet_modes", "quasi_energy"),
        (large_judges.steady_state, "steady_state", "amplitude"),
        (large_judges.spectrum, "response_spectrum", "total_intensity"),
        (large_judges.scattering, "scattering", "S"),
        (large_judges.noise, "noise", "displacement_spectrum"),
        (large_judges.evolution, "evolve", "alpha"),
        (large_judges.stability_map, "stability_map", "growth_rate"),
    ],
)
def test_a_spoilt_answer_on_a_lattice_is_caught(judge, name, variable, monkeypatch):
    lattice = oscillators(Grid(2, 3), carrier=1.3, bonds=0.02, depth=0.2, loss=0.02)
    judge(sound := Trial(), lattice, np.random.default_rng(3))
    spoil(monkeypatch, name, variable)
    judge(spoilt := Trial(), lattice, np.random.default_rng(3))
    assert spoilt.misses
    assert not sound.misses


def spoil(monkeypatch, name, variable):
    analysis = getattr(hh, name)
    monkeypatch.setattr(
        hh, name, lambda *a, **k: (found := analysis(*a, **k)).assign({variable: 1.01 * found[variable] + 1e-3})
    )


@pytest.mark.parametrize(
    ("judge", "name", "variable"),
    [
        (judges.stability, "stability", "growth_rate"),
        (judges.all_modes, "floquet_modes", "quasi_energy"),
        (judges.steady_state, "steady_state", "amplitude"),
        (judges.spectrum, "response_spectrum", "total_intensity"),
        (judges.scattering, "scattering", "S"),
        (judges.evolution, "evolve", "alpha"),
        (judges.bands, "bloch_bands", "quasi_energy"),
    ],
)
def test_a_spoilt_answer_is_caught(judge, name, variable, monkeypatch):
    spoil(monkeypatch, name, variable)
    trial, random = Trial(), np.random.default_rng(3)
    judge(trial, ordinary(random, 2), random, "scipy")
    assert trial.misses


@pytest.mark.parametrize(("said", "bound", "rate"), [("stable", 786, 0), ("stable", 0, 1e-3), ("unstable", 1e-3, 0)])
def test_a_wrong_verdict_is_caught(said, bound, rate):
    trial = Trial()
    trial.verdict(said, bound, 1e-6, rate, 1e-15)
    assert trial.faults


def test_the_references_give_known_values():
    one = np.ones((1, 1))
    edge = Plain({0: mathieu_a(2, 1.0) * one, 1: -one}, {0: 0 * one}, {0: one}, 2.0, 0)
    assert abs(references.quasi_energies(edge)[0]).max() < 1e-6
    heavy = Plain({0: one, 1: 1e-9 * one}, {0: 50 * one}, {0: one}, 0.3, 0)
    assert np.sort(references.quasi_energies(heavy)[0].imag) == pytest.approx(np.sort(np.roots([1, 50, 1])), rel=1e-9)
