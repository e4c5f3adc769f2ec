"""Rows and columns of a chart, from all the modes at their points and between them.

All the suspect pieces of all the lines are halved together, round by round.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from ...models.kinds.network import Network
from .courses import Course, Courses, Line
from .edges import EDGE_SHARE, edges_among
from .spectra import Spectra
from .strips import may_die_out
from .tongues import Pieces

# Each near-collision takes some twenty halvings to follow. Half a step may have this many, divided by sites².
_HALVING_WORK = 160_000
# However large the network, it may have this many.
_FEWEST_HALVINGS = 60
# However small the network, it has no more than this.
_MOST_HALVINGS = 3000
# A piece narrower than this share of a step is not halved again.
_NARROWEST_PIECE = 5e-13
# A round halves so many pieces of each line that their number times sites² is at most this.
_NUMBERS_IN_A_ROUND = 100_000


def lines_by_modes(
    spectra_of: Callable[[list[Network]], Spectra], courses: Sequence[Course], resolution: float
) -> list[Line]:
    """``resolution`` is as for ``Pieces``."""
    return _Scan(spectra_of, Courses(courses), resolution).lines()


class _Pending(NamedTuple):
    """Pieces that are to be halved, by the numbers of the samples at their ends."""

    one: Array
    other: Array
    #: The half steps in which those two ends lie. Half steps 2n and 2n + 1 make up cell n.
    one_half: Array
    other_half: Array
    urgency: Array

    def at(self, chosen: Array) -> "_Pending":
        return _Pending(*(each[chosen] for each in self))


class _Scan:
    def __init__(self, spectra_of: Callable[[list[Network]], Spectra], courses: Courses, resolution: float) -> None:
        self._spectra_of, self._courses, self._resolution = spectra_of, courses, resolution
        self._steps, cells = courses.precisions(1.0), len(courses.values)
        # Of every sample so far.
        self._lines, self._values, self._rates, self._grows = (
            np.zeros(0, int),
            np.zeros(0),
            np.zeros(0),
            np.zeros(0, bool),
        )
        # The spectra that may still be needed, and the numbers of their samples.
        self._kept, self._numbers = list[Spectra](), np.zeros(0, int)
        # Among the latest samples.
        self._undecided = np.zeros(0, int)
        self._sites = np.ones(len(self._steps), int)
        self._fastest, self._unstable = np.full(cells, np.nan), np.zeros(cells, bool)
        self._decided, self._searched = np.ones((2, cells), bool)

    def lines(self) -> list[Line]:
        courses = self._courses
        numbers, invalid = self._sample(courses.lines, courses.values)
        cells = np.flatnonzero(numbers >= 0)
        self._note(cells, numbers[cells])
        growth = self._fastest.copy()
        links = courses.links[(numbers[courses.links] >= 0) & (numbers[courses.links + 1] >= 0)]
        if links.size:
            links = links[self._pieces(numbers[links], numbers[links + 1]).need_halving()]
        lines = np.unique(courses.lines[links]).tolist()
        links = links[np.isin(courses.lines[links], [n for n in lines if not courses.each[n].takes_whole_numbers()])]
        self._settle(_Pending(numbers[links], numbers[links + 1], 2 * links + 1, 2 * links + 2, np.inf + links))
        columns = {
            "growth": growth,
            "cell_growth": self._fastest,
            "unstable": self._unstable,
            # Right at the edge of a tongue, no verdict is to be had.
            "resolved": self._searched & (self._decided | self._unstable),
            "invalid": invalid,
        }
        edges = edges_among(self._lines, self._values, self._grows, self._verdicts, courses.precisions(EDGE_SHARE))
        return courses.found(columns, edges, self._lines)

    def _settle(self, pending: _Pending) -> None:
        """Halve the most suspect pieces until none is left. A half step that runs out of halvings is not searched."""
        halvings = np.zeros(2 * len(self._searched), int)
        while len(pending.one):
            self._forget_all_but(np.append(pending.one, pending.other))
            lines = self._lines[pending.one]
            order = np.lexsort((-pending.urgency, lines))
            pending, lines = pending.at(order), lines[order]
            ranks = np.arange(len(lines)) - np.searchsorted(lines, lines)
            is_now = ranks * self._sites[lines] ** 2 <= _NUMBERS_IN_A_ROUND
            np.add.at(halvings, pending.one_half[is_now], 1)
            pending = _Pending(
                *map(np.concatenate, zip(pending.at(~is_now), self._halved(pending.at(is_now)), strict=True))
            )
            most = np.clip(_HALVING_WORK / self._sites**2, _FEWEST_HALVINGS, _MOST_HALVINGS)
            is_spent = halvings[pending.one_half] > most[self._lines[pending.one]]
            self._searched[pending.one_half[is_spent] // 2] = False
            pending = pending.at(~is_spent)

    def _halved(self, pieces: _Pending) -> _Pending:
        """Those of their halves that are suspect."""
        middles, _ = self._sample(self._lines[pieces.one], (self._values[pieces.one] + self._values[pieces.other]) / 2)
        is_valid = middles >= 0  # the line may pass through an invalid model
        self._searched[np.append(pieces.one_half[~is_valid], pieces.other_half[~is_valid]) // 2] = False
        pieces, middles = pieces.at(is_valid), middles[is_valid]
        if not len(middles):
            return pieces
        self._note(pieces.one_half // 2, middles)
        # The first middle of a step is the border of two cells, and a tongue there belongs to both.
        self._note(pieces.other_half[self._grows[middles]] // 2, middles[self._grows[middles]])
        ends, halves = np.append(pieces.one, pieces.other), np.append(pieces.one_half, pieces.other_half)
        middles, mates = np.tile(middles, 2), np.roll(np.arange(len(ends)), len(middles))
        urgency, widths = self._pieces(ends, middles, mates).suspicions(mates), self._shares(ends, middles)
        is_wide = np.minimum(widths, widths[mates]) > _NARROWEST_PIECE
        return _Pending(ends, middles, halves, halves, urgency).at((urgency > 0) & is_wide)

    def _pieces(self, one: Array, other: Array, mates: Array | None = None) -> Pieces:
        parts = [self._spectra(each) for each in (one, other, *([] if mates is None else [one[mates]]))]
        fading = may_die_out(self._lines, self._values, self._rates, one, other)
        first, second, *_ = parts[0].alike(*parts[1:])
        return Pieces(first, second, self._shares(one, other), fading, self._resolution)

    def _shares(self, one: Array, other: Array) -> Array:
        return abs(self._values[one] - self._values[other]) / self._steps[self._lines[one]]

    def _spectra(self, numbers: Array) -> Spectra:
        if len(self._kept) > 1:
            self._kept = [Spectra.joined(self._kept)]
        return self._kept[0][np.searchsorted(self._numbers, numbers)]

    def _forget_all_but(self, numbers: Array) -> None:
        numbers = np.unique(numbers)
        self._kept, self._numbers = [self._spectra(numbers)], numbers

    def _note(self, cells: Array, numbers: Array) -> None:
        """Let those samples count for those cells."""
        np.fmax.at(self._fastest, cells, self._rates[numbers])
        self._unstable[cells[self._grows[numbers]]] = True
        self._decided[cells[np.isin(numbers, self._undecided)]] = False

    def _sample(self, lines: Array, values: Array) -> tuple[Array, Array]:
        """The number of each new sample, or −1; and why a model is invalid."""
        found, invalid = self._solved(lines, values)
        is_valid, numbers = invalid == "", np.full(len(lines), -1)
        if found:
            numbers[is_valid] = len(self._lines) + np.arange(len(found.w))
            np.maximum.at(self._sites, lines[is_valid], found.counts // found.degree)
            self._lines, self._values = (
                np.append(self._lines, lines[is_valid]),
                np.append(self._values, values[is_valid]),
            )
            self._rates, self._grows = np.append(self._rates, found.rate), np.append(self._grows, found.unstable)
            self._kept, self._numbers = [*self._kept, found], np.append(self._numbers, numbers[is_valid])
            self._undecided = numbers[is_valid][~found.decided]
        return numbers, invalid

    def _verdicts(self, lines: Array, values: Array) -> Array:
        (found, invalid), verdicts = self._solved(lines, values), np.full(len(lines), np.nan)
        if found:
            verdicts[invalid == ""] = found.unstable
        return verdicts

    def _solved(self, lines: Array, values: Array) -> tuple[Spectra | None, Array]:
        """Of the valid models, if there are any; and for every value, why its model is not valid."""
        networks, invalid = dict[int, Network](), np.full(len(lines), "", object)
        for n, (line, value) in enumerate(zip(lines.tolist(), values.tolist(), strict=True)):
            try:
                networks[n] = self._courses.each[line].build(value)
            except InputError as error:
                invalid[n] = str(error) or repr(error)
        try:
            return self._spectra_of([*networks.values()]) if networks else None, invalid
        except InputError:  # some faults of a model show only when it is solved
            parts = []
        for n, network in networks.items():
            try:
                parts.append(self._spectra_of([network]))
            except InputError as error:
                invalid[n] = str(error) or repr(error)
        return Spectra.joined(parts) if parts else None, invalid
