"""Going along the line, with steps as short as the modes need."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...errors import ConvergenceError, InputError
from ...models.base.equation import DAMPING
from ..base.verdict import relative_errors
from .discs import unseen_motion
from .matching import Match, first_signs
from .samples import Sample, Source, Station
from .steps import Root, Step

# All these are shares of the whole line. No step is cut that is shorter than this.
_SHORTEST_STEP = 1e-11
# The edge of a tongue is found to this,
_EDGE_PRECISION = 1e-10
# between two samples that are at most this far apart. On a longer step, a thin tongue is lost in the error of the bend.
_EDGE_REACH = 1e-5
# Where so many cuts have not located one, every other cut is a bisection.
_TRIES_BY_MODEL = 6
# Edges that are nearer to each other than this are one, as are those of a mode and its mirror image.
_SAME_EDGE = 1e-8
# With no earlier point to tell the bend by, a step is at most this share of a given one.
_BLIND_STEP = 0.26
# A mode whose error is above this share of w, or of a typical frequency, cannot be followed.
_VAGUE = 0.02
# Of the earlier points, one is kept for each such factor in distance.
_PAST_SPACING = 1.5
# Gyroscopic forces give a mode a direction of whirl if they change its frequency by this share.
_LEAST_WHIRL = 1e-9


class Collision(NamedTuple):
    value: float
    error: float
    #: The numbers of the mode that grows and of its partner. −1 is one that is not followed.
    modes: tuple[int, int]
    frequency: float
    #: Whether growth sets in as the parameter rises, and does not end.
    begins: bool
    #: Whether no other known mode grows there.
    is_alone: bool


class Crossing(NamedTuple):
    value: float
    mode: int
    slope: float


class Row(NamedTuple):
    """The followed modes at one value. NaN where one is lost."""

    value: float
    w: float
    energies: Array
    errors: Array
    krein: Array
    whirl: Array


@dataclass
class Followed:
    #: At every value that was visited; and which of those are the given ones.
    path: list[Row] = field(default_factory=list)
    given: list[int] = field(default_factory=list)
    #: The rest have an entry for each given value, which speaks of the way to it from the one before.
    in_doubt: list[Array] = field(default_factory=list)
    #: Why a collision or an avoided crossing may be hidden, if one may.
    obstacles: list[str] = field(default_factory=list)
    #: The errors of the quasi-energies, in the measure that ``tol`` limits.
    shortfalls: list[Array] = field(default_factory=list)
    shapes: list[Array] = field(default_factory=list)
    collisions: list[Collision] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Wishes:
    values: Array
    #: The slowest growth that must be found, as a share of a mode's scale.
    resolution: float
    #: The narrowest avoided crossing, as a frequency; or else as such a share.
    min_gap: float | None
    tol: float
    #: The crossings of frequency = slope × parameter are wanted.
    slopes: tuple[float, ...] = ()
    keeps_shapes: bool = False


class Follower:
    def __init__(self, source: Source, wishes: Wishes) -> None:
        self._source, self._wishes, self._found = source, wishes, Followed()
        self._length, self._rounding = float(np.ptp(wishes.values)), 1e-15 * float(abs(wishes.values).max())
        # A typical frequency of the followed modes; and how many cuts have been aimed at the next edge.
        self._rate, self._tries = 0.0, 0

    def run(self) -> Followed:
        found, values = self._found, self._wishes.values.tolist()
        self._last = self._first_station(values[0])
        self._count = int(self._last.followed.sum())
        self._record()
        for value in progress.counted(values, "point"):
            self._in_doubt, self._obstacle = np.zeros(self._count, bool), ""
            if value != values[0]:
                self._go_to(value)
            found.given.append(len(found.path) - 1)
            found.in_doubt.append(self._in_doubt | np.isnan(found.path[-1].errors))
            found.obstacles.append(self._obstacle)
            row, network = found.path[-1], self._last.sample.point.network
            is_known = ~np.isnan(row.errors)
            found.shortfalls.append(relative_errors(row.energies[is_known], row.errors[is_known], network))
            if self._wishes.keeps_shapes:
                found.shapes.append(self._by_number(self._source.shapes(self._last.sample), np.nan))
        found.collisions = _distinct(found.collisions, self._share(_SAME_EDGE))
        return found

    def _share(self, share: float) -> float:
        return share * self._length + 8 * self._rounding

    def _first_station(self, value: float) -> Station:
        sample, chosen = self._source.first(value)
        point, count, signs = sample.point, len(sample.levels), first_signs(sample)
        if point.folds:  # of all the images of a level, take that at which the mode mostly moves
            own = point.estimates(point.displacements(sample.shapes), signs)[0]
            sample = dataclasses.replace(sample, levels=sample.levels + np.round(own - sample.levels.real))
        numbers, never = np.full(count, -1), np.zeros(count, bool)
        numbers[chosen] = np.arange(len(chosen))
        return Station(sample, numbers, signs, np.zeros(count), never, np.zeros(0), np.zeros((0, count), complex))

    def _go_to(self, value: float) -> None:
        """The samples ahead are a stack. The nearest is reached, or else a nearer one is put on top."""
        self._given_step = min(abs(value - self._last.sample.value), self._source.longest_step * self._length)
        ahead, spent, is_fresh = [self._source.at(value, self._last, None)], 0, True
        while ahead:
            if not is_fresh:
                ahead[-1] = self._source.at(ahead[-1].value, self._last, ahead[-1])
            step = self._step(ahead[-1])
            if step.may_grow and not step.has_a_past and len(ahead) > 1:
                step.look_ahead(self._step(ahead[-2]))
            cut = self._cut(step, spent)
            if is_fresh := cut is not None and (nearer := self._sample(step, cut)) is not None:
                ahead.append(nearer)
                spent += 1
            else:
                self._take(step)
                ahead.pop()

    def _sample(self, step: Step, place: float) -> Sample | None:
        length = step.end.value - step.start.value
        least = min(self._share(_SHORTEST_STEP) / abs(length), 1) / 2
        value = step.start.value + length * min(max(place, least), 1 - least)
        try:
            return self._source.at(value, self._last, None)
        except GaveUp:
            raise
        except (InputError, ConvergenceError) as error:
            self._obstacle = f"there are no modes at {value:.9g} ({error})"
            return None

    def _step(self, new: Sample) -> Step:
        last, wishes = self._last, self._wishes
        if new.point.network.degree == 2:
            self._rate = max(self._rate, _typical_rate(last.sample[np.flatnonzero(last.followed)]))
        gaps = [
            wishes.tol * each.scales
            if wishes.min_gap is None
            else np.full(len(each.levels), wishes.min_gap / each.point.unit)
            for each in (last.sample, new)
        ]
        match = Match(last, new, self._rate or new.point.slowest * new.point.unit, gaps)
        return Step(last, match, wishes.resolution * last.sample.scales, gaps[0])

    def _is_sound(self, step: Step) -> Array:
        scale = 1.0 if step.end.point.folds else np.maximum(step.end.scales, self._rate)
        return np.maximum(step.start.errors, step.end.errors) <= _VAGUE * scale

    def _cut(self, step: Step, spent: int) -> float | None:
        """The first place within the step at which a sample is needed."""
        match, length = step.match, abs(step.end.value - step.start.value)
        if length <= self._share(_SHORTEST_STEP):
            return None
        sound = self._is_sound(step)
        # A mode that has been lost once on the way to this point is not chased again.
        watched = match.followed & sound & ~self._in_doubt[self._last.numbers[match.rows]]
        cuts = self._cuts_to_follow(step, watched, sound, length)
        if len(cuts) and spent >= self._source.most_samples:
            self._obstacle, cuts = f"{spent} more points were too few to follow every near-collision", cuts[:0]
        if not len(cuts) and spent < 2 * self._source.most_samples:
            roots = [edge.root for edge in step.edges() if match.is_clear[edge.mode]]
            roots += [root for slope in self._wishes.slopes for _, root in step.crossings(slope)]
            cuts = np.array([self._beside(root, length) for root in roots if not self._is_located(root, length)])
            # A step that stops short of the root keeps the count, or a poor model could creep up on it for ever.
            self._tries = self._tries + 1 if len(cuts) else 0 if roots else self._tries
            if len(cuts) and self._tries > _TRIES_BY_MODEL and self._tries % 2:
                return 0.5
        return float(cuts.min()) if len(cuts) else None

    def _cuts_to_follow(self, step: Step, watched: Array, sound: Array, length: float) -> Array:
        match, last, middle = step.match, self._last, np.array([0.5])
        lacks_a_mode = step.end.discs is not None and match.followed.sum() < last.followed.sum()
        is_long = length > 1.001 * self._source.longest_step * self._length or step.is_too_long(watched)
        is_blind = step.may_grow and not step.has_a_past and length > _BLIND_STEP * self._given_step
        if is_long or lacks_a_mode or is_blind:
            return middle
        if (unclear := watched & ~match.is_clear).any():
            return np.sort(step.cuts_for_identity(unclear))[[unclear.sum() // 2]]
        if step.may_grow and step.end.discs is not None and watched.any():
            room = np.minimum(*(each.margins(each.levels[watched]) for each in (step.start, step.end)))
            others = unseen_motion(step.start.point, step.end.point, step.start.levels[watched])
            if (abs(step.moves[watched]) + others > room).any():
                return middle
        return step.cuts_for_meetings(watched, sound)

    def _is_located(self, root: Root, length: float) -> bool:
        return length <= self._share(_EDGE_REACH) and root.error * length <= self._share(_EDGE_PRECISION)

    def _beside(self, root: Root, length: float) -> float:
        """A little towards the farther end, which so comes near. At the very edge, merged modes lose digits."""
        reach = self._share(_EDGE_REACH) / length
        if reach < 1 and min(root.place, 1 - root.place) < reach / 2:
            return 0.9 * reach if root.place < 0.5 else 1 - 0.9 * reach
        offset = min(root.error / 20 + 30 * self._share(_EDGE_PRECISION) / length, max(root.place, 1 - root.place) / 2)
        return root.place + (offset if root.place < 0.5 else -offset)

    def _take(self, step: Step) -> None:
        match, last = step.match, self._last
        numbers, length = last.numbers[match.rows], step.end.value - step.start.value
        is_doubtful = ~match.is_clear | match.is_ambiguous | ~self._is_sound(step)
        self._in_doubt[numbers[match.followed & is_doubtful]] = True
        self._in_doubt[numbers[match.followed]] |= step.is_too_long(match.followed & ~is_doubtful)
        growing = int(last.sample.grows.sum())
        for mode, partner, root in sorted(step.edges(), key=lambda edge: edge.root.place):
            starts = bool(step.end.grows[mode])
            growing += 1 if starts else -1
            is_sure = self._is_located(root, abs(length)) and not is_doubtful[mode]
            shown = mode if match.followed[mode] else partner
            end = step.end if root.place > 0.5 else step.start
            collision = Collision(
                step.start.value + root.place * length,
                max(abs(length) * (root.error if is_sure else 1), self._share(_EDGE_PRECISION)),
                (int(numbers[mode]), int(numbers[mode if partner < 0 else partner])),
                float((step.start.levels + (end is step.end) * step.moves)[shown].real * end.point.unit),
                starts == (length > 0),
                growing == starts,
            )
            self._found.collisions.append(collision)
        for slope in self._wishes.slopes:
            for mode, root in step.crossings(slope):
                self._found.crossings.append(Crossing(step.start.value + root.place * length, numbers[mode], slope))
        distances = abs(np.append(step.start.value, last.past_values) - step.end.value)
        octaves = np.floor(np.log(distances) / np.log(_PAST_SPACING))
        kept = np.union1d(0, np.flatnonzero(np.diff(octaves, append=np.inf)))
        self._last = match.station(step.start.levels.real + step.moves.real + 1j * step.end.levels.imag, kept)
        self._record()

    def _record(self) -> None:
        sample = self._last.sample
        point, whirl = sample.point, np.zeros(len(sample.levels))
        if point.network.degree == 2 and point.network.gyration is not None:
            turning = point.forms(point.displacements(sample.shapes))[DAMPING, 0].imag / point.unit
            whirl = np.sign(turning * sample.levels.real) * (abs(turning) > _LEAST_WHIRL * abs(sample.levels))
        columns = (sample.levels * point.unit, complex(np.nan, np.nan)), (sample.errors * point.unit, np.nan)
        parts = (self._by_number(*each) for each in (*columns, (sample.krein, 0), (whirl.astype(int), 0)))
        self._found.path.append(Row(sample.value, point.network.w, *parts))

    def _by_number(self, values: Array, missing: complex) -> Array:
        whole, followed = np.full((*values.shape[:-1], self._count), missing, values.dtype), self._last.followed
        whole[..., self._last.numbers[followed]] = values[..., followed]
        return whole


def _typical_rate(sample: Sample) -> float:
    """The ratio of momentum to displacement, at which both count alike in a shape."""
    q, p = (sample.point.comm.sum((abs(each) ** 2).sum(axis=0)) for each in sample.point.motions(sample.shapes))
    # A free motion has no momentum, and a mode at the edge of a tongue may have no displacement.
    ratios = np.sqrt(p / np.maximum(q, 1e-300)).clip(
        max=2 * sample.point.comm.max(sample.point.reference.max(initial=0))
    )
    return float(np.median(ratios[ratios > 0])) if (ratios > 0).any() else 0.0


def _distinct(collisions: list[Collision], near: float) -> list[Collision]:
    """In rising order. Of those at one value, the one with followed modes and a positive frequency speaks for all."""
    groups = list[list[Collision]]()
    for each in sorted(collisions, key=lambda each: (each.begins, each.value)):
        if groups and groups[-1][-1].begins == each.begins and each.value - groups[-1][-1].value <= near:
            groups[-1].append(each)
        else:
            groups.append([each])
    best = [
        max(group, key=lambda each: (min(each.modes) >= 0, each.frequency))._replace(
            is_alone=any(each.is_alone for each in group)
        )
        for group in groups
    ]
    return sorted(best, key=lambda each: (each.value, not each.begins))
