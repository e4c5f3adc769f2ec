"""Memory that a harmonic solve needs on each rank, estimated before anything large is allocated."""

import math

from ...core.resources import require_memory
from ...models.views.subdomain import Subdomain

# Right-hand side, solution, residual and correction.
_WORK_VECTORS = 4
# Beside its basis, GMRES needs this many more vectors in PETSc.
_GMRES_VECTORS = 6
# GMRES keeps at least this many vectors between restarts, however little memory there is.
_SHORTEST_RESTART = 5
# It keeps this many wherever they fit.
_USUAL_RESTART = 10
# GMRES keeps at most this many vectors between restarts.
_LONGEST_RESTART = 40
# The coefficient tables take this many bytes per site.
_TABLE_BYTES = 700
# The coarse operator and its pattern take this many bytes per site and entry of a coarse block.
_COARSE_BYTES = 600
# The most bytes, over all ranks, that are spent on a restart longer than usual.
_LONGER_RESTART_BYTES = 2e9
_CURE = "Use a smaller network, a looser tol (fewer harmonics), or mpirun over more machines."


def solve_bytes(sites: float, harmonics: int, modes_per_site: int = 1, *, by_gmres: bool = True) -> float:
    """The bytes that an iterative solve needs, not counting a factorisation of the coarse operator."""
    vectors = _WORK_VECTORS + modes_per_site + by_gmres * (_GMRES_VECTORS + _USUAL_RESTART)
    return sites * (16.0 * harmonics * vectors + _TABLE_BYTES + _COARSE_BYTES * modes_per_site**2)


def factor_bytes(sites: int, block: float) -> float:
    """The bytes in the LU factors of a two-dimensional network with ``block`` unknowns per site of a separator."""
    return 16.0 * block**2 * min(sites**2, 4.5 * sites * math.log2(sites + 1))


class Footprint:
    def __init__(
        self, subdomain: Subdomain, harmonics: int, modes_per_site: int, reserved: float, memory: float
    ) -> None:
        size, ranks = subdomain.equation.size, subdomain.comm.size
        self._job = f"A solve with {size:,} sites and {harmonics} harmonics" + f", on each of {ranks} ranks," * (
            ranks > 1
        )
        vector = 16.0 * harmonics * size / ranks
        self._memory = memory
        self._least = solve_bytes(size / ranks, harmonics, modes_per_site, by_gmres=False) + reserved * vector
        self._with_basis = self._least + (_GMRES_VECTORS + _SHORTEST_RESTART) * vector
        self._coarse = factor_bytes(size, 2 * modes_per_site) / ranks
        # The harmonic index is a third dimension, which the factorisation can cut where it is long.
        block = min(harmonics, math.sqrt(harmonics * max(subdomain.bandwidth, 1) * math.sqrt(size)))
        self.direct = factor_bytes(size, block) / ranks + (reserved + 12 + 6 * subdomain.bandwidth) * vector
        # Factors are needed where the loss is low, and then so is GMRES.
        self.coarse_factors_fit = self._with_basis + self._coarse < memory
        self.direct_fits = self.direct < memory
        room = (memory - self._least - self._coarse * self.coarse_factors_fit) / vector - _GMRES_VECTORS
        # A restart longer than usual is worth memory only while there is plenty of it.
        spare = max(min((room - _USUAL_RESTART) / 3, _LONGER_RESTART_BYTES / ranks / vector), 0)
        self.restart = int(max(min(_USUAL_RESTART + spare // 10 * 10, _LONGEST_RESTART, room), _SHORTEST_RESTART))

    def require_iterative(self) -> None:
        require_memory(self._least, self._job, _CURE, available=self._memory)

    def require_basis(self) -> None:
        cure = f"That is for GMRES, since plain corrections do not suit it. {_CURE}"
        require_memory(self._with_basis, self._job, cure, available=self._memory)

    def require_coarse_factors(self) -> None:
        require_memory(self._least + self._coarse, self._job, f"{_CURE} More loss also helps.", available=self._memory)

    def require_direct(self, why: str) -> None:
        cure = f"That is for a direct solve{why}. {_CURE}"
        require_memory(self.direct, self._job, cure, available=self._memory)
