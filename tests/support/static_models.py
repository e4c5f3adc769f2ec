"""Static models whose modes are known, and a judge of a few modes against all of them."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import hhspectral as hh

#: The lowest frequencies of a cantilever of unit length, stiffness and density.
CANTILEVER = np.array([1.875104068711961, 4.694091132974175, 7.854757438237613]) ** 2


def bar(size, free=False):
    """K and M of linear elements."""
    springs, masses = (np.diag(np.full(size, own)) + near * np.eye(size, k=1) for own, near in ((1.0, -1), (2.0, 1)))
    for matrix in (springs, masses) if free else ():
        matrix[[0, -1], [0, -1]] /= 2
    return (springs + springs.T) * size, (masses + masses.T) / 6 / size


def membrane(rows, columns, free=False):
    """K, M and the squared frequencies, which are sums of those of two bars."""
    first, second = bar(rows, free), bar(columns, free)
    levels = np.add.outer(la.eigvalsh(*first), la.eigvalsh(*second)).ravel()
    stiffness = sp.kron(first[0], sp.csr_array(second[1])) + sp.kron(first[1], sp.csr_array(second[0]))
    mass = sp.kron(first[1], sp.csr_array(second[1]))
    return sp.csr_array(stiffness), sp.csr_array(mass), np.where(abs(levels) < 1e-8, 0, levels)


def beam(elements, lumped=False):
    """K and M of a free beam. Its first two coordinates are those of one end."""
    h = 1 / elements
    springs = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    masses = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420
    ends, units = 2 * np.arange(elements)[:, None] + np.arange(4), np.outer(*[[1, h, 1, h]] * 2)
    places = (np.repeat(ends, 4, axis=1).ravel(), np.tile(ends, 4).ravel())
    parts = (springs, np.diag([h / 2, 0, h / 2, 0]) if lumped else masses)
    return [sp.csr_array((np.tile((each * units).ravel(), elements), places)) for each in parts]


def lieb(side):
    """The Hamiltonian of a lattice of which a third of the modes lie at zero."""
    one, step, cell = sp.eye_array(side), sp.eye_array(side, k=1), np.eye(3)[:, :, None] * [1, 0, 0]
    hops = sp.kron(sp.kron(one + step, one), cell[1]) + sp.kron(sp.kron(one, one + step), cell[2])
    return sp.csr_array(hops + hops.T)


def energies_of(levels, of_mass=0.0, of_stiffness=0.0):
    damping = of_mass + of_stiffness * levels
    return (np.outer([1, -1], np.sqrt(levels - damping**2 / 4 + 0j)) - 0.5j * damping).ravel()


def dense_energies(network):
    stiffness = network.stiffness.toarray()
    if isinstance(network, hh.CoupledModes):
        return np.linalg.eigvals(stiffness)
    inverse, zero = np.linalg.inv(network.mass.toarray()), 0 * stiffness
    generator = np.block([[zero, np.eye(network.size)], [-inverse @ stiffness, -inverse @ network.damping.toarray()]])
    return 1j * np.linalg.eigvals(generator)


def check_modes(network, exact, route, slack=1e-11, **asked):
    """The ``route`` alone answers, with true and independent modes, and with the right ones.

    ``slack`` is the error of the ``exact`` quasi-energies, over the size of those that are found.
    """
    found = hh.floquet_modes(network, shapes=True, **asked)
    assert found.methods_tried.splitlines()[-1] == f"modes: {route} answered"
    assert "gave up" not in found.methods_tried
    energies, errors, w = (found.quasi_energy + 1j * found.growth_rate).values, found.error.values, network.w

    def distances(first, second):
        steps = first[:, None] - second
        return abs(steps - w * np.round(steps.real / w))

    allowed = errors + slack * max(abs(exact[distances(energies, exact).argmin(axis=1)]).max(initial=0), 1)
    assert (distances(energies, exact).min(axis=1) <= allowed).all()
    if "near" in asked:
        target = np.array([complex(*found.near)])
        wanted = np.sort(distances(target, exact)[0])[: asked["count"]]
        assert np.allclose(distances(target, energies)[0], wanted, rtol=1e-6, atol=allowed.max())
    else:
        low, high = asked.get("between", (-w / 2, w / 2))
        assert len(energies) == ((exact.real - low + 1e-9 * (high - low)) % w < high - low).sum()
    _check_shapes(network, found, exact[distances(energies, exact).argmin(axis=1)])
    return found


def _check_shapes(network, found, energies):
    u, v, stiffness = found.u.values.T, found.v.values.T, network.stiffness
    moving = np.vstack([u, v])[:, (energies != 0) | (network.degree == 1)]
    assert la.svdvals(moving).min(initial=1) > 1e-7
    if network.degree == 1:
        assert abs(stiffness @ u - energies * u).max(initial=0) < 1e-6
        return
    roots = np.sqrt(network.impedance(np.arange(network.size)))[:, None]
    q, damping = (u + v) / roots, network.damping
    velocity = -1j * energies * q
    terms = [stiffness @ q, damping @ velocity, -1j * energies * (network.mass @ velocity)]
    sizes = abs(terms[2]).max(axis=0) + 1e-5 * (abs(stiffness) @ abs(q)).max(axis=0)
    assert (abs(sum(terms)).max(axis=0) <= 1e-5 * sizes).all()
    momentum = network.mass @ velocity + (damping - damping.T) @ q / 4
    assert abs(u - v - 1j * momentum / roots).max(initial=0) < 1e-6
