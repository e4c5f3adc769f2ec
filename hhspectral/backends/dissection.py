"""Nested dissection: an order of elimination that cuts a graph in halves, again and again.

The graph has no coordinates, so it is given some, from the distances to a few landmarks that lie far apart
(Harel and Koren, J. Graph Algorithms Appl. 8, 2004). Each part is then cut across whichever direction severs least.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..core.arrays import Array, Sparse

# A part of no more unknowns than this is eliminated as one dense block.
_LEAF = 96
# So is one that no cut divides with less than this share of its unknowns.
_WORST_CUT = 0.45
# A large part is given coordinates of its own if its best cut takes more than this share.
_POOR_CUT = 0.2
# An unknown with this many times the mean number of neighbours would spoil every distance, and is eliminated last.
_HUB = 10
_LANDMARKS = 8
# A torus needs four axes.
_MOST_AXES = 4
# An axis is kept if the landmarks' distances spread along it by this share of their widest spread.
_LEAST_SPREAD = 0.02
# Whole numbers of hops are rounded off by this many averages over the neighbours.
_SMOOTHINGS = 3
# The direction of a cut is chosen on about this many of the part's unknowns.
_SAMPLE = 8000


@dataclass
class Separator:
    """Unknowns whose removal leaves the ``parts`` with no entry between them."""

    unknowns: Array
    parts: list["Separator"] = field(default_factory=list)

    def in_order(self) -> list["Separator"]:
        """Each after its parts."""
        found, waiting = [], [self]
        while waiting:
            found.append(waiting.pop())
            waiting += found[-1].parts
        return found[::-1]


def graph_of(matrix: Sparse) -> Sparse:
    """Symmetric, with ones for entries, and on the whole diagonal."""
    pattern = sp.csr_array((np.ones(matrix.nnz, np.float32), matrix.indices, matrix.indptr), shape=matrix.shape)
    graph = sp.csr_array(pattern + pattern.T + sp.eye_array(matrix.shape[0], dtype=np.float32, format="csr"))
    graph.data = np.ones(graph.nnz)
    return graph


def hops_from(graph: Sparse, start: int) -> Array:
    """To every unknown, or −1 where there is no path."""
    order, parents = breadth_first_order(graph, start)
    place = np.empty(graph.shape[0], int)
    place[order] = np.arange(len(order))
    # Parents come in the order of their children, so each level ends where the children of the last one do.
    parent_places, ends = place[parents[order[1:]]], [1]
    while ends[-1] < len(order):
        ends.append(1 + int(parent_places.searchsorted(ends[-1])))
    hops = np.full(graph.shape[0], -1, np.float32)
    hops[order] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    return hops


def dissect(graph: Sparse) -> Separator:
    degrees, everything = np.diff(graph.indptr), np.arange(graph.shape[0])
    is_hub = degrees > _HUB * degrees.mean()
    if not is_hub.any():
        return _by_components(graph, everything)
    return Separator(everything[is_hub], [_by_components(_among(graph, everything[~is_hub]), everything[~is_hub])])


def _among(graph: Sparse, places: Array) -> Sparse:
    return graph if len(places) == graph.shape[0] else graph[places][:, places]


def _by_components(graph: Sparse, names: Array) -> Separator:
    """``names`` are the numbers that the graph's unknowns have in the matrix."""
    labels = connected_components(graph, connection="strong")[1]
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    ends, is_large = np.cumsum(sizes), sizes > _LEAF
    large = [order[end - size : end] for end, size in zip(ends[is_large], sizes[is_large], strict=True)]
    parts = [_Cutter(_among(graph, each), names[each]).cut(np.arange(len(each))) for each in large]
    # Small components share leaves.
    small_ends = np.cumsum(sizes[~is_large])
    breaks = small_ends[:-1][np.diff(small_ends // _LEAF) > 0]
    parts += [Separator(names[each]) for each in np.split(order[~is_large[labels[order]]], breaks) if len(each)]
    return parts[0] if len(parts) == 1 else Separator(names[:0], parts)


def _coordinates(graph: Sparse) -> list[Array]:
    """Of a connected graph, along many directions."""
    distances, nearest = list[Array](), hops_from(graph, 0)
    for _ in range(_LANDMARKS):
        distances.append(hops_from(graph, int(nearest.argmax())))
        nearest = np.minimum(nearest, distances[-1]) if len(distances) > 1 else distances[0]
    centred = np.array([each - each.mean() for each in distances], float)
    spreads, turns = np.linalg.eigh(centred @ centred.T)
    kept = np.flatnonzero(spreads > _LEAST_SPREAD**2 * spreads[-1])[::-1][:_MOST_AXES]
    axes, degrees = centred.T @ turns[:, kept], np.diff(graph.indptr)[:, None]
    for _ in range(_SMOOTHINGS):
        axes = graph @ axes / degrees
    # In hops, so that a slanting direction slants as much in a thin bar as in a cube.
    slopes = abs(axes[graph.indices[graph.indptr[:-1]]] - axes[graph.indices[graph.indptr[1:] - 1]])
    axes = (axes / (slopes.mean(axis=0) + 1e-9 * abs(axes).max(axis=0) + 1e-300)).T.astype(np.float32)
    slanting = [a + sign * b for a, b in itertools.combinations(axes[:3], 2) for sign in (-1, 1)]
    return [*_of_a_grid(graph), *distances[:4], *axes, *slanting]


def _of_a_grid(graph: Sparse) -> list[Array]:
    """The exact axes, if the unknowns are numbered row by row. Otherwise they cut badly, and are not chosen."""
    numbers, step = np.arange(graph.shape[0]), max(graph.shape[0] // 500, 1) | 1
    sample = graph[numbers[::step]].tocoo()
    offsets = sample.col - sample.row * step
    counts = np.bincount(offsets[offsets >= 0])
    usual = np.flatnonzero(counts > 0.3 * counts[0])
    strides, reach = list[int](), 0
    for run in np.split(usual, np.flatnonzero(np.diff(usual) > 3) + 1)[1:]:
        if run[0] > 8 * reach or not strides:
            strides.append(round(float(np.average(run, weights=counts[run]))))
            reach = strides[-1]
    return [numbers.astype(np.float32), *((numbers % each).astype(np.float32) for each in strides[:3])]


class _Cutter:
    def __init__(self, graph: Sparse, names: Array) -> None:
        self._graph, self._names, coordinates = graph, names, _coordinates(graph)
        #: Shape (unknown, direction).
        self._places = np.stack(coordinates, axis=1)
        #: How far along each direction an unknown's neighbours lie.
        self._reaches = np.stack(
            [np.maximum.reduceat(each[graph.indices], graph.indptr[:-1]) for each in coordinates], axis=1
        )
        self._worth_new_coordinates = max(4 * _LEAF, 12 * graph.nnz // len(names))

    def cut(self, part: Array) -> Separator:
        if len(part) <= _LEAF:
            return Separator(self._names[part])
        direction, level = self._best_cut(part[:: 1 + len(part) // _SAMPLE * 2])
        before, after = self._reaches[part, direction] <= level, self._places[part, direction] > level
        between = part[~(before | after)]
        share = len(between) / len(part) if before.any() and after.any() else 1.0
        if share > _POOR_CUT and self._worth_new_coordinates < len(part) < len(self._names):
            return _by_components(_among(self._graph, part), self._names[part])
        if share > _WORST_CUT:
            return Separator(self._names[part])
        return Separator(self._names[between], [self.cut(part[before]), self.cut(part[after])])

    def _best_cut(self, part: Array) -> tuple[int, float]:
        places, reaches = self._places[part], self._reaches[part]
        levels = np.partition(places + reaches, len(part) // 2, axis=0)[len(part) // 2] / 2
        before, after = (reaches <= levels).sum(axis=0), (places > levels).sum(axis=0)
        best = int(((len(part) + 1 - before - after) * (1 / (before + 1e-9) + 1 / (after + 1e-9))).argmin())
        return best, levels[best]
