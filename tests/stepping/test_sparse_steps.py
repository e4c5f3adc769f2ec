"""Explicit steps through the steps and kicks of a sparse network, against dense matrices and exact lattices."""

import numpy as np
import pytest
import scipy.sparse as sp

import hhspectral as hh


def ring(size, random):
    ahead = sp.diags_array([random.uniform(0.5, 1.5, size - 1), [1.0]], offsets=[1, 1 - size])
    return sp.csr_array(ahead + ahead.T)


def stepped(kind, size=40, seed=0):
    """Masses, loss and modulation all differ from site to site."""
    random = np.random.default_rng(seed)
    bonds, own = ring(size, random), [sp.diags_array(random.uniform(0.7, 1.3, size)) for _ in range(4)]
    waveform = (
        hh.Waveform.kick(0.05, phase=1.0 * (seed % 2)) if "kick" in kind else hh.Waveform.steps([0.2, -0.1, 0.05])
    )
    if "modes" in kind:
        model = hh.CoupledModes(
            hamiltonian=50 * sp.eye_array(size) + 0.3 * own[0] + 0.1 * bonds - 0.05j * own[1], w=1.3
        )
        model = hh.modulated(model, waveform, pattern=own[2] + 0.5 * ring(size, random))
    else:
        model = hh.Network(mass=3 * own[0], damping=0.3 * own[1], stiffness=9 * own[0] - 0.3 * bonds, w=1.3)
        on = next((each for each in ("mass", "damping") if each in kind), "stiffness")
        model = hh.modulated(model, waveform, on=on, pattern=own[2] + (on != "mass") * 0.3 * ring(size, random))
    return hh.modulated(model, hh.Waveform.cosine(0.1), pattern=own[3]) if "tone" in kind else model


KINDS = ["stiffness", "damping and tone", "mass", "kick", "kick and tone", "modes", "modes, kick and tone"]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_equals_that_of_dense_steps(kind, seed):
    model, start = stepped(kind, seed=seed), np.random.default_rng(2).normal(size=(40, 2)) @ [1, 1j]
    options = {"initial": start, "pump": 3, "frequency": 50.2 if "modes" in kind else 1.7, "tol": 1e-8}
    options |= {"periods": 300, "every": 100} if seed else {"periods": 2, "every": 1 / 3}
    run, dense = hh.evolve(model, **options), hh.evolve(model, method="implicit", **options)
    assert "motion: explicit steps answered" in run.methods_tried
    assert abs(run.alpha - dense.alpha).max() < 1e-7 * abs(dense.alpha).max()
