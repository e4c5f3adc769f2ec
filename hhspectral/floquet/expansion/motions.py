"""A network with uniform loss or none, as the operator that its series are built on.

Without modulation that is the Hamiltonian, or M^{-1/2} K M^{-1/2}. With it, it is the one-period map less its loss,
in coordinates where the Krein form is |u|² − |v|². If the signs of frequency keep apart, only u is needed, and the
map is unitary. If its multipliers also keep to half the circle, their sines tell them apart, and the series need
resolve only the arc that they fill.
"""

import math
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ...core import progress
from ...core.arrays import Array, Sparse
from ...core.attempts import GaveUp, shortcut
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.kinds.network import Network
from ...models.views.own_rows import OwnRows
from ...models.views.subdomain import Subdomain
from ...stepping.base.inverse_mass import InverseMass, own_mass
from ...stepping.maps.sparse_map import SparseMap, sparse_map
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import PeriodStepper, own_masses
from ...stepping.periods.taylor_stepper import TaylorStepper
from .blocks import BlockMatrix, BlockOperator, adjoint, discs, identity, product, scaled
from .series import Chebyshev, Flaws, Fourier, Series

# The integrator may move a level by this share of the resolution.
_STEPPER_SHARE = 1e-3
# The sparse map leaves out what the integrator would keep at this many times its tolerance.
_SPARSER = 10
# The most error in one period, however coarse the resolution.
_LOOSEST_TOL = 1e-4
# The least, which is near what single precision can hold.
_TIGHTEST_TOL = 1e-7
# The relative rounding of the map's entries, with a margin for their sum along a row.
_SINGLE_ROUNDING = 3e-7
# The sparse map's error is a mean over the modes, so a single level is allowed this many times as much.
_MARGIN = 2
# The sparse map is not built if that takes more integrations of the whole network than this.
_MOST_COLUMNS = 4000
# Beyond this sine, the levels at the ends of an arc are too close to be told apart by it.
_LARGEST_SINE = 0.95
# A Chebyshev series diverges outside its interval, so that is widened by this share, against rounding.
_SAFETY = 1e-5
_EPSILON = float(np.finfo(float).eps)


def is_its_own_operator(network: Network) -> bool:
    """Whether its levels are the eigenvalues of a sparse Hermitian matrix, with no need of a map."""
    return not network.is_modulated and network.diagonal_lead and network.gyration is None


def map_tolerance_for(resolution: float, period: float) -> float:
    return float(np.clip(_STEPPER_SHARE * resolution * period, _TIGHTEST_TOL, _LOOSEST_TOL))


def series_for(network: Network, subdomain: Subdomain, resolution: float) -> Series:
    """The shortest series for functions of every quasi-energy. Collective."""
    if is_its_own_operator(network):
        return static_series(network, subdomain)
    period = Period(network, subdomain, resolution)
    return period.on_its_arc or period.on_the_circle()


def static_series(network: Network, subdomain: Subdomain) -> Chebyshev:
    rows, loss = sp.csr_array(subdomain.rows.matrix((STIFFNESS, 0), network.size), dtype=complex), network.uniform_loss
    if network.degree == 2:
        rows = scaled(rows, 1 / subdomain.scale, 1 / subdomain.scale, subdomain)
    low, high = discs(rows, subdomain)
    if network.degree == 2:  # a negative level is a motion that grows, and shows as a series that does
        low, high = max(low, 0.0), max(high, 0.0)
    middle, half = (high + low) / 2, max((high - low) / 2, 100 * _EPSILON * abs(high)) or _EPSILON * network.w
    shift = middle - 1j * (loss or 0.0) * (network.degree == 1)

    def level_of(x: Array) -> Array:
        values = middle + half * x
        return values if network.degree == 1 else np.sqrt(np.maximum(values - (loss or 0.0) ** 2, 0))

    rows = rows - shift * identity(subdomain)
    rows.data /= half
    rounding = 10 * _EPSILON * max(abs(low), abs(high)) ** (1 / network.degree)
    return Chebyshev(BlockMatrix(subdomain, rows), math.inf, Flaws(rounding), level_of)


class Period:
    """One period of a network, accurate enough for that ``resolution``. Everything here is collective."""

    def __init__(self, network: Network, subdomain: Subdomain, resolution: float) -> None:
        self.network, self.subdomain = network, subdomain
        progress.note("integrating one period")
        stepper = _stepper_for(network, subdomain, map_tolerance_for(resolution, network.period))
        self.parts, error = 1 if stepper.is_split else 2, stepper.tol + stepper.left_out
        #: The map, in single precision. None where it is not sparse, so that each period must be integrated.
        self.rows: Sparse | None = None
        self._stepper, weight = None, 0.0
        build = partial(sparse_map, stepper, _MOST_COLUMNS, _SPARSER * stepper.tol)
        sparse = shortcut("steps", "sparse map", build) if network.diagonal_lead else None
        if sparse:
            self.rows, error = _canonical_map(sparse), error + _MARGIN * sparse.error + _SINGLE_ROUNDING
            if sparse.companion:  # a site's weight leaves out the square of what u carries along
                weight = float(subdomain.comm.max(np.max(abs(sparse.companion.rows).sum(axis=1), initial=0))) ** 2
        else:
            self._stepper = stepper
        self.flaws = Flaws(error / network.period, weight + error)

    def on_the_circle(self) -> Fourier:
        operator = (
            BlockMatrix(self.subdomain, self.rows, self.parts) if self._stepper is None else _Integrated(self._stepper)
        )
        return Fourier(operator, self.network.w, self.flaws)

    @cached_property
    def on_its_arc(self) -> Chebyshev | None:
        """None unless the map is unitary, and all its multipliers provably lie well within half the circle."""
        subdomain, period = self.subdomain, self.network.period
        if self.rows is None or self.parts == 2:
            return None
        trace = subdomain.comm.sum(complex(self.rows.diagonal(subdomain.first).sum() if subdomain.count else 0))
        middle, back = -float(np.angle(trace)) / period, adjoint(self.rows, subdomain)
        if discs(self._cosine(middle, back), subdomain)[0] <= 0:
            return None
        sine = self._cosine(middle + self.network.w / 4, back)
        del back
        low, high = discs(sine, subdomain)
        if max(-low, high) > _LARGEST_SINE:
            return None
        centre, half = (high + low) / 2, (high - low) / 2 * (1 + _SAFETY) + _SINGLE_ROUNDING
        sine = sine - np.float32(centre) * identity(subdomain, dtype=np.float32)
        sine.data /= np.float32(half)
        return Chebyshev(
            BlockMatrix(subdomain, sine),
            self.network.w,
            self.flaws,
            lambda x: middle + np.arcsin(centre + half * x) / period,
        )

    def around(self, middle: float) -> Chebyshev:
        """A series for functions that are even about the quasi-energy ``middle``."""
        if self.rows is None:
            raise GaveUp("motion spreads too far in one period for a sparse map")
        back = adjoint(self.rows, self.subdomain, self.parts)
        if self.parts == 2:  # the inverse is the adjoint in the Krein form
            row = np.repeat(np.arange(back.shape[0], dtype=back.indices.dtype), np.diff(back.indptr))
            back.data[(row + back.indices) % 2 == 1] *= -1
        cosine, reach = self._cosine(middle, back), 1 + _SAFETY + 2 * self.flaws.level * self.network.period
        cosine.data /= np.float32(reach)
        return Chebyshev(
            BlockMatrix(self.subdomain, cosine, self.parts),
            self.network.w,
            self.flaws,
            lambda x: middle + np.arccos(np.clip(reach * x, -1, 1)) / self.network.period,
        )

    def _cosine(self, middle: float, inverse: Sparse) -> Sparse:
        """The matrix whose eigenvalues are cos (ε − middle) T."""
        assert self.rows is not None
        turn = np.complex64(np.exp(1j * middle * self.network.period) / 2)
        return turn * self.rows + turn.conjugate() * inverse


def _stepper_for(network: Network, subdomain: Subdomain, tol: float) -> PeriodStepper:
    # Under gyroscopic forces or a mass that couples sites, the envelope's u alone has no simple Krein form.
    may_split = network.diagonal_lead and network.gyration is None
    if may_split and (envelope := envelope_stepper(network, subdomain, tol, math.inf)):
        return envelope
    if network.degree == 1:
        raise GaveUp("the envelope cannot follow these coupled modes")
    return TaylorStepper(network, subdomain, tol)


def _undamping(network: Network) -> float:
    return math.exp((network.uniform_loss or 0.0) * network.period)


def _turning(stepper: PeriodStepper) -> Sparse:
    """The rows of what gyroscopic forces add to p/√Z, from √Z q. With uniform loss, they are all of the damping."""
    subdomain = stepper.subdomain
    rows = subdomain.rows.matrix((DAMPING, 0), stepper.network.size)
    return scaled(rows, 0.5 / stepper.root, 1 / stepper.root, subdomain)


def _canonical_map(sparse: SparseMap) -> Sparse:
    stepper, subdomain, network = sparse.stepper, sparse.stepper.subdomain, sparse.stepper.network

    def single(rows: Sparse) -> Sparse:
        values = np.multiply(rows.data, _undamping(network), out=np.empty(rows.nnz, np.complex64), casting="same_kind")
        return sp.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)

    same = single(sparse.same.rows)
    if sparse.mixing is None:
        weights = np.sqrt(-stepper.own_ratio().imag)
        return scaled(same, weights, 1 / weights, subdomain)
    mixing, places = single(sparse.mixing.rows), np.eye(4, dtype=np.complex64).reshape(4, 2, 2)
    parts = (same, mixing.conj(), mixing, same.conj())
    rows = sum(sp.kron(part, sp.coo_array(place), "csr") for part, place in zip(parts, places, strict=True))
    if network.gyration is not None:
        shear, one = sp.kron(_turning(stepper), [[0.5j, 0.5j], [-0.5j, -0.5j]], "csr"), identity(subdomain, 2)
        rows = product(one + shear, product(rows, one - shear, subdomain, 2), subdomain, 2)
    return sp.csr_array(rows, dtype=np.complex64)


class _Integrated(BlockOperator):
    """The map as one period of the integrator."""

    def __init__(self, stepper: PeriodStepper) -> None:
        subdomain, network = stepper.subdomain, stepper.network
        super().__init__(subdomain, 1 if stepper.is_split else 2)
        self._stepper, self._network = stepper, network
        self._weights = np.sqrt(-stepper.own_ratio().imag)[:, None]
        self._turning = None if network.gyration is None else OwnRows(_turning(stepper), self.comm)
        if not network.diagonal_lead:
            self._mass, self._inverse_mass = own_mass(subdomain, 0.0), InverseMass(subdomain, kept=1)
            self._own_masses = own_masses(network, subdomain)[:, None]

    def step(self, x: Array, older: Array, gain: float, keep: float, partner: Array) -> tuple[Array, Array]:
        older[:] = gain * _undamping(self._network) * self._moved(x) - keep * older
        return (abs(older) ** 2).sum(axis=0), (partner.conj() * older).sum(axis=0)

    def _moved(self, x: Array) -> Array:
        stepper, root = self._stepper, self._stepper.root[:, None]
        if self.parts == 1:
            return self._weights * stepper.apply(np.array([x / self._weights, 0 * x]).T)[..., 0].T
        # The stepper's p is the diagonal of M times the velocity, and not the canonical momentum.
        q, p = x[::2] + x[1::2], -1j * (x[::2] - x[1::2])
        p = p - self._turning @ q if self._turning else p
        if not self._network.diagonal_lead:
            p = self._own_masses * self._inverse_mass(root * p, 0.0) / root
        u, v = stepper.apply(np.array([q + 1j * p, q - 1j * p]).T / 2).T
        q, p = u + v, -1j * (u - v)
        if not self._network.diagonal_lead:
            p = self._mass @ self.subdomain.with_ghosts(root * p / self._own_masses) / root
        p = p + self._turning @ q if self._turning else p
        return np.stack([q + 1j * p, q - 1j * p], axis=1).reshape(x.shape) / 2
