"""All the modes of coupled modes: from their Hamiltonian if it is static, and otherwise from their one-period map."""

import dataclasses
from typing import cast

import numpy as np

from ...errors import ConvergenceError
from ...models.kinds.coupled_modes import CoupledModes
from ...models.views.balance import Balanced, balance
from ...models.views.blocks import Blocks
from ...models.views.reduction import hermitian_part
from ...models.views.subdomain import Subdomain
from ...stepping.base.scaled import Scaled
from ...stepping.maps.period_map import PeriodMap, require_room_for_map
from ..base.eigenvalues import eigen_with_errors, partners, plane_distance
from ..base.krein import classify
from .dense_modes import Level
from .low_modes import Covered


def first_order_modes(balanced: Balanced, accuracy: float) -> Covered:
    """All the modes of ``CoupledModes``."""
    model, size = cast(CoupledModes, balanced.network), balanced.network.size
    require_room_for_map(size, size)
    if (blocks := Blocks(model)).one_way:
        return _block_by_block(balanced, blocks, accuracy)
    level = _stepped(model, accuracy) if model.is_modulated else _diagonalised(model)
    shapes = np.concatenate([*balanced.ungauged(level.states), 0 * level.states])
    errors = level.rounding + np.finfo(float).eps * abs(model.carrier)
    # Without modulation nothing folds: modes a multiple of w apart do not meet.
    turn = model.w if model.is_modulated else 8 * (abs(model.carrier) + model.spread) + 1e-300
    modes = classify(level.energies + model.carrier, shapes, errors, turn, balanced.original.uniform_loss)
    return Covered(modes, ceiling=level.ceiling)


def _block_by_block(balanced: Balanced, blocks: Blocks, accuracy: float) -> Covered:
    """One-way couplings move no quasi-energy, but make those of the whole matrix sensitive to its rounding."""
    model, found = (
        cast(CoupledModes, balanced.network),
        first_order_modes(balance(blocks.decoupled(), evenly=True), accuracy),
    )
    if model.is_modulated:
        matrix = PeriodMap(Subdomain(model), accuracy).complex_matrix()[0]
    else:
        matrix = model.hamiltonian.toarray() - model.carrier * np.eye(model.size)
    # In this order the matrix is block triangular, which LAPACK keeps exactly.
    order = np.argsort(-blocks.numbers, kind="stable")
    values, vectors = np.linalg.eig(matrix[np.ix_(order, order)])
    own = found.modes.energies - model.carrier
    partner = partners(np.exp(-1j * own * model.period) if model.is_modulated else own, values, plane_distance)
    (u,) = balanced.ungauged(vectors[np.argsort(order)][:, partner])
    shapes = np.concatenate([u / np.linalg.norm(u, axis=0), 0 * u])
    return dataclasses.replace(found, modes=dataclasses.replace(found.modes, shapes=shapes))


def _stepped(model: CoupledModes, accuracy: float) -> Level:
    matrix, error = PeriodMap(Subdomain(model), accuracy).complex_matrix()
    if not np.isfinite(error):
        raise ConvergenceError("the motion overflows or vanishes within one period. Raise w")
    return Level.of_map(Scaled(matrix), model.period, 0.0, error=error, loss=model.uniform_loss)


def _diagonalised(model: CoupledModes) -> Level:
    matrix = model.hamiltonian.toarray() - model.carrier * np.eye(model.size)
    error = (20 + model.size**0.5) * np.finfo(float).eps * model.spread
    if (loss := model.uniform_loss) is None:
        energies, vectors, errors = eigen_with_errors(matrix, error)
        return Level(energies, errors, vectors)
    hermitian = hermitian_part(matrix)
    levels, vectors = np.linalg.eigh(hermitian if hermitian.imag.any() else hermitian.real)
    return Level(levels - 1j * loss, np.full(model.size, error), vectors + 0j)
