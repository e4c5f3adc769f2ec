"""The shape of a modulation over one period."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array
from ...core.types import Quantity
from ...core.units import quantity
from ...errors import InputError, InputWarning, warn
from ..base.description import Describable
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.jumps import CUT, Jumps, jump_tones, phase_of, sawtooth
from ..base.samples import first_phase, is_even, one_period, uneven_spectrum
from .coefficients import MAX_TONE

ORDERS = {"stiffness": STIFFNESS, "damping": DAMPING, "mass": MASS}
# The default cut to tones gives a warning if it drops more than this share of the modulation (rms).
_NOTICEABLE_LOSS = 1e-3
# A tone this small, relative to the waveform, is dropped as rounding.
_NEGLIGIBLE_TONE = 1e-13


class Waveform(Describable):
    """The shape of a modulation over one period.

    m(t) = mean + Σ_k (c_k e^{-ikwt} + c.c.), with ``tones`` = {k: c_k}. A modulated value is value·(1 + m(t)).

    ``jumps`` and ``kicks`` add steps and impulses of zero mean, as {wt: size}; ``steps`` and ``kick`` make them. They
    are exact in time, and the attribute ``tones`` then includes their first 32 tones.
    """

    kind: ClassVar[str] = "waveform"
    optional = ("jumps", "kicks")

    def __init__(
        self,
        tones: Mapping[int, complex] | None = None,
        *,
        mean: float = 0.0,
        jumps: Mapping[float, float] | None = None,
        kicks: Mapping[float, float] | None = None,
    ) -> None:
        if not isinstance(tones, dict | Mapping | None):
            raise InputError("tones must be a dict of tone number to complex amplitude")
        self.smooth = {
            _tone(tone): checks.complex_number(f"tones[{tone}]", size) for tone, size in (tones or {}).items()
        }
        self.mean, self.jumps, self.kicks = (
            checks.real("mean", mean),
            _at_phases("jumps", jumps),
            _at_phases("kicks", kicks),
        )
        if abs(sum(self.jumps.values())) > 1e-12 * sum(map(abs, self.jumps.values())):
            raise InputError("jumps must add up to zero, so that the waveform repeats")
        self.tones, self.was_cut = dict(self.smooth), False
        if self.is_sudden:
            phases, sizes, is_kick = self.events()
            for tone, size in enumerate(jump_tones(phases, is_kick, np.arange(1, CUT + 1)) @ sizes, 1):
                if abs(size) > _NEGLIGIBLE_TONE * abs(sizes).max():
                    self.tones[tone] = self.tones.get(tone, 0) + complex(size)

    @classmethod
    def steps(cls, values: ArrayLike, *, starts: ArrayLike | None = None) -> "Waveform":
        """Each of the ``values`` in turn. They last equally long, or from their ``starts``, as shares of the period."""
        levels = checks.grid("values", values)
        begins = (
            np.arange(len(levels)) / len(levels)
            if starts is None
            else checks.array("starts", starts, shape=levels.shape)
        )
        if not ((lengths := np.diff(begins, append=begins[0] + 1)) > 0).all():
            raise InputError("starts must rise, and span less than one period")
        return cls(
            mean=float(levels @ lengths), jumps=dict(zip(2 * np.pi * begins, levels - np.roll(levels, 1), strict=True))
        )

    @classmethod
    def kick(cls, strength: float, *, phase: Quantity = 0.0) -> "Waveform":
        """strength · T δ(t), with wt + ``phase`` in place of wt. Its mean is ``strength``."""
        return cls(mean=strength, kicks={0.0: checks.real("strength", strength)}).advanced(phase)

    @classmethod
    def square(cls, depth: Quantity, *, duty: float = 0.5, tones: int | None = None) -> "Waveform":
        """+depth for the first share ``duty`` of the period and −depth after it. ``tones`` cuts it to that many."""
        depth, duty = quantity("depth", depth, "ratio"), checks.real("duty", duty)
        if not 0 < duty < 1:
            raise InputError(f"duty must lie between 0 and 1, not {duty}")
        if tones is None:
            return cls.steps([depth, -depth], starts=[0, duty])
        k = np.arange(1, MAX_TONE + 1)
        spectrum = 2 * depth * duty * np.sinc(k * duty) * np.exp(1j * np.pi * k * duty)
        return cls._cut(depth * (2 * duty - 1), spectrum, tones)

    @classmethod
    def cosine(cls, depth: Quantity, *, phase: Quantity = 0.0, tone: int = 1) -> "Waveform":
        """depth·cos(tone·wt + phase)."""
        return cls({tone: quantity("depth", depth, "ratio") / 2 * np.exp(-1j * quantity("phase", phase, "angle"))})

    @classmethod
    def from_samples(
        cls, samples: ArrayLike, *, hold: bool = False, tones: int | None = None, phases: ArrayLike | None = None
    ) -> "Waveform":
        """From n equally spaced values, at t = 0, T/n, …, T − T/n, cut off after ``tones`` tones.

        They are joined by the smoothest periodic curve. With ``hold`` each is kept until the next, and the steps are
        exact unless ``tones`` is given.
        With ``phases``, the wt of each, they may be unevenly spaced and span several periods, which are averaged.
        """
        values = checks.grid("samples", samples)
        if phases is not None:
            places, values = one_period(checks.array("phases", phases, shape=values.shape), values)
            if is_even(places):
                return cls.from_samples(values, hold=hold, tones=tones).advanced(-first_phase(places))
            if hold and tones is None:
                return cls.steps(values, starts=places / (2 * np.pi))
            return cls._cut(*uneven_spectrum(places, values, MAX_TONE, hold=hold), tones)
        if hold and tones is None:
            return cls.steps(values)
        count, spectrum = len(values), np.fft.ifft(values)
        if hold:
            k = np.arange(1, MAX_TONE + 1)
            return cls._cut(
                values.mean(),
                spectrum[k % count] * np.sinc(k / count) * np.exp(1j * np.pi * k / count),
                tones,
            )
        k = np.arange(1, count // 2 + 1)
        return cls._cut(values.mean(), spectrum[k] / np.where(2 * k == count, 2, 1), tones)

    @classmethod
    def _cut(cls, mean: float, spectrum: Array, tones: int | None) -> "Waveform":
        count = CUT if tones is None else _tone(tones)
        size = float(np.linalg.norm(spectrum))
        if tones is None and (lost := np.linalg.norm(spectrum[count:])) > _NOTICEABLE_LOSS * size:
            warn(
                f"the waveform is cut off after {count} tones, which drops {lost / size:.1%} of it (rms). Set tones to "
                "choose the cut yourself: it should lie above 2ω/w for the highest natural frequency ω",
                InputWarning,
            )
        floor = _NEGLIGIBLE_TONE * max(size, abs(mean))
        shape = cls({k: each for k, each in enumerate(spectrum[:count], 1) if abs(each) > floor}, mean=mean)
        shape.was_cut = bool((abs(spectrum[count:]) > floor).any())
        return shape

    @property
    def is_sudden(self) -> bool:
        return bool(self.jumps or self.kicks)

    def events(self) -> tuple[Array, Array, Array]:
        """Three arrays over the steps and then the kicks: the phase, the size, and whether it is a kick."""
        phases, sizes = np.array([*self.jumps.items(), *self.kicks.items()]).reshape(-1, 2).T
        return phases, sizes, np.arange(len(sizes)) >= len(self.jumps)

    def levels(self) -> tuple[Array, Array]:
        """Where each step starts, as a share of the period, and the value from there on, less any tones."""
        starts = np.array(sorted(self.jumps))
        middles = starts + np.diff(starts, append=starts[:1] + 2 * np.pi) / 2
        return starts / (2 * np.pi), Waveform(mean=self.mean, jumps=self.jumps, kicks=self.kicks)(middles)

    def __call__(self, phase: ArrayLike) -> Array:
        """m at wt = ``phase``; at a step or a kick, just after it."""
        total, phase = np.full(np.shape(phase), self.mean - sum(self.kicks.values())), np.asarray(phase)
        total = sum((size * sawtooth(phase - start) for start, size in self.jumps.items()), total)
        return sum((2 * (size * np.exp(-1j * tone * phase)).real for tone, size in self.smooth.items()), total)

    def __add__(self, other: "Waveform") -> "Waveform":
        tones, jumps, kicks = (
            {key: own.get(key, 0) + others.get(key, 0) for key in sorted({*own, *others})}
            for own, others in ((getattr(self, name), getattr(other, name)) for name in ("smooth", "jumps", "kicks"))
        )
        total = Waveform(tones, mean=self.mean + other.mean, jumps=jumps, kicks=kicks)
        total.was_cut = self.was_cut or other.was_cut
        return total

    def advanced(self, phase: Quantity) -> "Waveform":
        """The same shape with wt + ``phase`` in place of wt."""
        angle = quantity("phase", phase, "angle")
        jumps, kicks = ({start - angle: size for start, size in each.items()} for each in (self.jumps, self.kicks))
        tones = {tone: size * np.exp(-1j * angle) ** tone for tone, size in self.smooth.items()}
        moved = Waveform(tones, mean=self.mean, jumps=jumps, kicks=kicks)
        moved.was_cut = self.was_cut
        return moved

    def warn_if_negative(self, what: str) -> None:
        """Warn if the waveform was cut to tones and 1 + m(t) goes negative. ``what`` names the modulated value."""
        if self.was_cut and (least := 1 + self(np.linspace(0, 2 * np.pi, 16 * max(self.tones, default=1))).min()) < 0:
            warn(
                f"cut to {max(self.tones)} tones, the waveform makes {what} negative for part of the period "
                f"({least:.3g} times its own value), so results may be far off. Leave tones out to keep steps exact",
                InputWarning,
            )

    def parameters(self) -> dict[str, Any]:
        return {"tones": self.smooth, "mean": self.mean} | self._used()

    def __repr__(self) -> str:
        return f"Waveform({self.smooth}, mean={self.mean:g}{''.join(f', {k}={v}' for k, v in self._used().items())})"

    def reciprocal(self, field: str = "modulation") -> "Waveform":
        """The waveform r with 1 + r(t) = 1/(1 + m(t)), to rounding."""
        if self.jumps and not (self.smooth or self.kicks) and (steps := self.levels())[1].min() > -1:
            return Waveform.steps(1 / (1 + steps[1]) - 1, starts=steps[0])
        if self.kicks:
            raise InputError(f"{field} has a kick, which has no reciprocal. Change reciprocal=")
        if self.jumps and self.smooth:
            warn(
                f"{field} has steps as well as tones, so it is cut to {CUT} tones to find its reciprocal", InputWarning
            )
            return Waveform(self.tones, mean=self.mean).reciprocal(field)
        count = 32 * max(self.tones, default=1)
        while True:
            factor = 1 + self(np.append(list(self.jumps), 2 * np.pi * np.arange(count) / count))
            if factor.min() <= 0:
                raise InputError(f"{field} takes the value to zero or below; its depth must be under 1")
            spectrum = np.fft.ifft(1 / factor)
            if abs(spectrum[count // 4 : count // 2]).max() < _NEGLIGIBLE_TONE:
                return self._cut(spectrum[0].real - 1, spectrum[1 : count // 4], min(count // 4, MAX_TONE))
            if count > 2 * MAX_TONE:
                raise InputError(f"{field} is so deep that its reciprocal needs over {MAX_TONE} tones")
            count *= 2


def waveform_of(field: str, value: Any) -> Waveform:
    if not isinstance(value, Waveform):
        raise InputError(f"{field} must be a Waveform, such as Waveform.cosine(0.1), not {value!r}")
    return value


def _tone(value: Any) -> int:
    tone = checks.integer("tones", value, minimum=1)
    if tone > MAX_TONE:
        raise InputError(f"tones: {tone} is above the limit of {MAX_TONE}")
    return tone


def _at_phases(field: str, given: Mapping[float, float] | None) -> dict[float, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{field} must be a dict of phase to size")
    sizes = dict[float, float]()
    for phase, size in given.items():
        place = float(phase_of(checks.real(f"a phase in {field}", phase)))
        sizes[place] = sizes.get(place, 0.0) + checks.real(f"{field}[{phase}]", size)
    return {place: size for place, size in sorted(sizes.items()) if size}


def jumps_of(
    waveform: Waveform, order: int, row: Array, column: Array, values: Array, advance: Any = 0.0
) -> Jumps | None:
    """The steps and kicks of the given matrix entries, each multiplied by m(wt + ``advance``). None if m is smooth."""
    if not waveform.is_sudden:
        return None
    phases, sizes, is_kick = waveform.events()
    return Jumps(
        order=order,
        phase=(phases[:, None] - np.broadcast_to(advance, len(row))).ravel(),
        row=np.tile(row, len(sizes)),
        column=np.tile(column, len(sizes)),
        value=np.outer(sizes, values).ravel(),
        is_kick=np.repeat(is_kick, len(row)),
    )


def pulse(height: float, start: float, length: float) -> Waveform:
    """A waveform that is ``height`` for ``length`` from ``start``, both as shares of the period, and otherwise zero."""
    return Waveform.steps([height, 0], starts=[start, start + length])
