"""New units, new numbers for the sites and a new origin of time change results only as they should."""

import warnings
from dataclasses import replace

import families
import numpy as np
import pytest
from honeycomb import honeycomb
from hypothesis import given
from hypothesis import strategies as st
from oracles import energies, mismatch, relative

import hhspectral as hh

KINDS = st.sampled_from(
    [families.ordinary, families.strong_coupling, families.deep_modulation, families.gyroscopic, families.gain]
)
SEEDS = st.integers(0, 10**6)


def answers(plain, force):
    """In the plain units."""
    network, unit = plain.network(), plain.rate_unit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.InstabilityWarning)
        state = hh.steady_state(
            network, drive=force * unit**2 * plain.equation_unit, frequency=plain.frequency * unit, tol=1e-9
        )
    modes, verdict = hh.floquet_modes(network), hh.stability(network)
    assert state.stability == verdict.stability
    motion = state.displacement.reindex(harmonic=range(-200, 201), fill_value=0).values * np.reshape(
        plain.coordinate_unit, (-1, 1)
    )
    return (verdict.stability, sorted(modes.krein.values)), energies(modes) / unit, motion


def assert_same(one, other, w):
    assert one[0] == other[0]
    assert mismatch(one[1], other[1], w) < 1e-8
    assert relative(one[2], other[2]) < 1e-8


def changed(plain, change):
    return replace(plain, **{name: {k: change(k, m) for k, m in getattr(plain, name).items()} for name in "KCM"})


@given(KINDS, SEEDS, st.floats(-12, 12))
def test_the_unit_of_time(family, seed, decades):
    plain = family(np.random.default_rng(seed))
    force = np.ones(plain.size)
    assert_same(answers(plain, force), answers(replace(plain, rate_unit=10**decades), force), plain.w)


@given(KINDS, SEEDS, st.booleans())
def test_the_units_of_the_coordinates_and_the_reference_frequencies(family, seed, equations_too):
    random = np.random.default_rng(seed)
    plain = family(random)
    units, others, reference = families.decades(random, -7, 7, (3, plain.size))
    others = others if equations_too and np.count_nonzero(plain.M[0]) == plain.size else units
    rescaled, force = (
        replace(plain, coordinate_unit=units, equation_unit=others, reference_frequency=reference),
        np.ones(plain.size),
    )
    assert_same(answers(plain, force), answers(rescaled, force), plain.w)


@given(KINDS, SEEDS)
def test_the_numbers_of_the_sites(family, seed):
    random = np.random.default_rng(seed)
    plain = family(random)
    order, force = random.permutation(plain.size), np.arange(1.0, plain.size + 1)
    verdict, levels, motion = answers(plain, force)
    assert_same(
        (verdict, levels, motion[order]),
        answers(changed(plain, lambda _, m: m[np.ix_(order, order)]), force[order]),
        plain.w,
    )


@given(KINDS, SEEDS, st.floats(0, 2 * np.pi))
def test_the_origin_of_time(family, seed, phase):
    plain = family(np.random.default_rng(seed))
    force = np.ones(plain.size)
    (verdict, _), levels, motion = answers(plain, force)
    (later, _), *rest = answers(changed(plain, lambda k, m: m * np.exp(-1j * k * phase) if k else m), force)
    assert_same((verdict, levels, motion * np.exp(-1j * phase * np.arange(-200, 201))), (later, *rest), plain.w)


def test_bands_and_invariants_in_other_units():
    cell, rate, units = honeycomb(), 3e9, np.diag([1e-9, 1e-2])

    def converted(couplings, power):
        return {offset: rate**power * units @ matrix.toarray() @ units for offset, matrix in couplings.items()}

    given = cell.parameters()
    tones = {1: converted(given["modulation"][1], 2)}
    other = cell.replace(
        mass=converted(given["mass"], 0),
        stiffness=converted(given["stiffness"], 2),
        modulation=tones,
        w=rate * cell.w,
        reference_frequency=[1e-3, 1e15],
    )
    before, after = hh.chern_numbers(cell), hh.chern_numbers(other)
    assert (after.chern.values.tolist(), after.stability) == (before.chern.values.tolist(), before.stability)
    assert after.gap_width.values / rate == pytest.approx(before.gap_width.values, rel=1e-5)
