"""A 100 × 100 Ince-Strutt chart, against vectorised RK4, which neither checks its error nor looks between points."""

import numpy as np
from common import report, timed

import hhspectral as hh

A, Q = np.linspace(-2, 10, 100), np.linspace(0.01, 5, 100)


def by_rk4(steps: int) -> np.ndarray:
    """The growth rates."""
    (a, q), h = np.meshgrid(A, Q), np.pi / steps
    y = np.eye(2)[:, :, None, None] * np.ones(a.shape)

    def rate(t: float, y: np.ndarray) -> np.ndarray:
        return np.array([y[1], (2 * np.cos(2 * t) * q - a) * y[0]])

    for t in h * np.arange(steps):
        k1 = rate(t, y)
        k2 = rate(t + h / 2, y + h / 2 * k1)
        k3 = rate(t + h / 2, y + h / 2 * k2)
        y += h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(t + h, y + h * k3))
    return np.arccosh(np.maximum(abs(y[0, 0] + y[1, 1]) / 2, 1)) / np.pi


def mathieu(a: float, q: float) -> hh.Network:
    return hh.Network(mass=1, stiffness=a, w=2, modulation={1: -q})


if __name__ == "__main__":
    hh.stability_map(mathieu, over={"q": Q[:2], "a": A[:2]}, workers=1)  # loads the kernel
    (baseline, rough), exact = timed(lambda: by_rk4(200), 5), by_rk4(8000)
    seconds, chart = timed(lambda: hh.stability_map(mathieu, over={"q": Q, "a": A}, workers=1), 3)
    report("the chart on one core, seconds", seconds)
    report("  its largest error in the growth rate", abs(chart.growth_rate.values - exact).max())
    report("RK4 with 200 steps, seconds", baseline)
    report("  its largest error", abs(rough - exact).max())
    report("  times as long", seconds / baseline, at_most=25)
