"""Seeded lattices of 200 to 5,000 sites: chains, planes and solids, of both orders, with and without disorder."""

import large_judges as judges
import numpy as np
from families import decades
from separable import Grid, mesh, oscillators, resonators

# With the most sites for each, since all modes take dense matrices. Their number shares no factor with the 12 kinds.
ANALYSES = (
    (judges.steady_state, 5000),
    (judges.stability, 5000),
    (judges.modes_near, 5000),
    (judges.evolution, 5000),
    (judges.spectrum, 5000),
    (judges.modes_between, 2000),
    (judges.scattering, 3000),
    (judges.noise, 3000),
    (judges.all_modes, 800),
    (judges.bands, 220),
    (judges.stability_map, 220),
)


def lattice_of(random, dimension, degree, is_disordered, sites):
    """And a word for its regime."""
    regime = random.choice(["weak", "weak", "strong", "static", "slow", "mesh"])
    side = (sites / (3 - degree)) ** (1 / dimension)
    shape = [int(np.ceil(side)) + (axis > 0) * axis for axis in range(dimension)]
    grid = Grid(*shape, disorder=0.3 * is_disordered, seed=random.integers(2**32))
    rates = {"loss": decades(random, -2.3, -1.3), "w": decades(random, -3, 3)}
    bonds, depth = (0.4 if regime == "strong" else 0.03) / dimension, random.uniform(0.1, 0.5) * (regime != "static")
    if degree == 1:
        imbalance = rates["loss"] / 2 * (regime == "slow")
        regime = {"slow": "uneven", "mesh": "weak"}.get(regime, regime)
        return resonators(
            grid, carrier=random.uniform(-3, 20), bonds=bonds, depth=depth, imbalance=imbalance, **rates
        ), regime
    if regime == "mesh" and not is_disordered:
        lowest = random.uniform(0.3, 1) * min(1, 100 / shape[0])
        return mesh(grid, lowest=lowest, depth=depth / 3, **rates), regime
    carrier = random.uniform(0.8, 3) if regime in ("slow", "mesh") else random.uniform(8, 25)
    return oscillators(grid, carrier=carrier, bonds=bonds, depth=min(depth, carrier / 6), **rates), regime.replace(
        "mesh", "slow"
    )


def case(seed, backend):
    """Its name, and a function that judges it in a trial."""
    random, (judge, most) = np.random.default_rng([11, seed]), ANALYSES[seed % len(ANALYSES)]
    dimension, degree, is_disordered = 1 + seed % 3, 1 + seed // 3 % 2, seed // 6 % 2
    judge = judges.steady_state if judge is judges.noise and degree == 1 else judge
    sites = 200 * (most / 200) ** random.random()
    lattice, regime = lattice_of(random, dimension, degree, is_disordered, sites)
    takes_backend = judge not in (judges.evolution, judges.bands, judges.stability_map)
    kind = f"{'disordered ' * is_disordered}{regime} {['chain', 'plane', 'solid'][dimension - 1]}"
    name = f"{kind} of {lattice.size} {['modes', 'oscillators'][degree - 1]} {judge.__name__} {backend}"
    return name, lambda trial: judge(trial, lattice, random, **{"backend": backend} if takes_backend else {})
