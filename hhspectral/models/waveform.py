"""The shape of a modulation over one period."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array
from ..core.types import Matrix, Quantity
from ..core.units import quantity
from ..errors import InputError, InputWarning, warn
from .description import Describable
from .equation import DAMPING, MASS, STIFFNESS
from .matrices import as_matrix
from .model import Model, network_of
from .network import MAX_TONE, TONE_FIELDS, Network
from .samples import first_phase, is_even, one_period, uneven_spectrum

ORDERS = {"stiffness": STIFFNESS, "damping": DAMPING, "mass": MASS}
_DEFAULT_TONES, _NOTICEABLE, _NEGLIGIBLE = 32, 1e-3, 1e-13


class Waveform(Describable):
    """m(t) = mean + Σ_k (c_k e^{-ikwt} + c.c.), with ``tones`` = {k: c_k}. A modulated value is value·(1 + m(t))."""

    kind: ClassVar[str] = "waveform"

    def __init__(self, tones: Mapping[int, complex] | None = None, *, mean: float = 0.0) -> None:
        if not isinstance(tones, Mapping | None):
            raise InputError("tones must be a dict of tone number to complex amplitude")
        self.tones = {
            _tone(tone): checks.complex_number(f"tones[{tone}]", size) for tone, size in (tones or {}).items()
        }
        self.mean = checks.real("mean", mean)

    @classmethod
    def cosine(cls, depth: Quantity, *, phase: Quantity = 0.0, tone: int = 1) -> "Waveform":
        """depth·cos(tone·wt + phase)."""
        return cls({tone: quantity("depth", depth, "ratio") / 2 * np.exp(-1j * quantity("phase", phase, "angle"))})

    @classmethod
    def square(cls, depth: Quantity, *, duty: float = 0.5, tones: int | None = None) -> "Waveform":
        """+depth for the first share ``duty`` of the period and −depth after it, cut off after ``tones`` tones."""
        depth, duty = quantity("depth", depth, "ratio"), checks.real("duty", duty)
        if not 0 < duty < 1:
            raise InputError(f"duty must lie between 0 and 1, not {duty}")
        k = np.arange(1, MAX_TONE + 1)
        spectrum = 2 * depth * duty * np.sinc(k * duty) * np.exp(1j * np.pi * k * duty)
        return cls._cut(depth * (2 * duty - 1), spectrum, tones)

    @classmethod
    def from_samples(
        cls, samples: ArrayLike, *, hold: bool = False, tones: int | None = None, phases: ArrayLike | None = None
    ) -> "Waveform":
        """From n equally spaced values, at t = 0, T/n, …, T − T/n, cut off after ``tones`` tones.

        They are joined by the smoothest periodic curve, or with ``hold`` each is kept until the next.
        With ``phases``, the wt of each, they may be unevenly spaced and span several periods, which are averaged.
        """
        values = checks.grid("samples", samples)
        if phases is not None:
            places, values = one_period(checks.array("phases", phases, shape=values.shape), values)
            if is_even(places):
                return cls.from_samples(values, hold=hold, tones=tones).advanced(-first_phase(places))
            return cls._cut(*uneven_spectrum(places, values, MAX_TONE, hold=hold), tones)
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
        count = _DEFAULT_TONES if tones is None else _tone(tones)
        size = float(np.linalg.norm(spectrum))
        if tones is None and (lost := np.linalg.norm(spectrum[count:])) > _NOTICEABLE * size:
            warn(
                f"the waveform is cut off after {count} tones, which drops {lost / size:.1%} of it (rms). Set tones to "
                "choose the cut yourself: it should lie above 2ω/w for the highest natural frequency ω",
                InputWarning,
            )
        floor = _NEGLIGIBLE * max(size, abs(mean))
        return cls({k: each for k, each in enumerate(spectrum[:count], 1) if abs(each) > floor}, mean=mean)

    def __call__(self, phase: ArrayLike) -> Array:
        """m at wt = ``phase``."""
        total = np.full(np.shape(phase), self.mean)
        return sum(
            (2 * (size * np.exp(-1j * tone * np.asarray(phase))).real for tone, size in self.tones.items()),
            total,
        )

    def __add__(self, other: "Waveform") -> "Waveform":
        tones = {
            tone: self.tones.get(tone, 0) + other.tones.get(tone, 0) for tone in sorted({*self.tones, *other.tones})
        }
        return Waveform(tones, mean=self.mean + other.mean)

    def advanced(self, phase: Quantity) -> "Waveform":
        """The same shape with wt + ``phase`` in place of wt."""
        turn = np.exp(-1j * quantity("phase", phase, "angle"))
        return Waveform({tone: size * turn**tone for tone, size in self.tones.items()}, mean=self.mean)

    def reciprocal(self, field: str = "modulation") -> "Waveform":
        """The waveform of 1/value, to rounding."""
        count = 32 * max(self.tones, default=1)
        while True:
            factor = 1 + self(2 * np.pi * np.arange(count) / count)
            if factor.min() <= 0:
                raise InputError(f"{field} takes the value to zero or below; its depth must be under 1")
            spectrum = np.fft.ifft(1 / factor)
            if abs(spectrum[count // 4 : count // 2]).max() < _NEGLIGIBLE:
                return self._cut(spectrum[0].real - 1, spectrum[1 : count // 4], min(count // 4, MAX_TONE))
            if count > 2 * MAX_TONE:
                raise InputError(f"{field} is so deep that its reciprocal needs over {MAX_TONE} tones")
            count *= 2

    def parameters(self) -> dict[str, Any]:
        return {"tones": self.tones, "mean": self.mean}

    def __repr__(self) -> str:
        return f"Waveform({self.tones}, mean={self.mean:g})"


def modulated(model: Model, waveform: Waveform, *, on: str = "stiffness", pattern: Matrix | None = None) -> Network:
    """The network with m(t) × ``pattern`` added to its "stiffness", "damping" or "mass".

    By default the pattern is that whole matrix. A modulated mass means d/dt(M(t) q').
    """
    network, order = network_of(model), ORDERS[checks.choice("on", on, tuple(ORDERS))]
    static, tones = getattr(network, on), dict(getattr(network, TONE_FIELDS[order]))
    matrix = static if pattern is None else as_matrix("pattern", pattern, network.size, float)
    for tone, size in waveform_of("waveform", waveform).tones.items():
        tones[tone] = tones.get(tone, 0) + size * matrix
    return network.replace(**{on: static + waveform.mean * matrix, TONE_FIELDS[order]: tones})


def waveform_of(field: str, value: Any) -> Waveform:
    if not isinstance(value, Waveform):
        raise InputError(f"{field} must be a Waveform, such as Waveform.cosine(0.1), not {value!r}")
    return value


def _tone(value: Any) -> int:
    tone = checks.integer("tones", value, minimum=1)
    if tone > MAX_TONE:
        raise InputError(f"tones: {tone} is above the limit of {MAX_TONE}")
    return tone
