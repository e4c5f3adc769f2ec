"""What went wrong, if anything, when an analysis was held against a reference."""

import warnings
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Trial:
    """``faults`` are wrong verdicts, ``misses`` errors above ten times both tol and the estimate."""

    faults: list = field(default_factory=list)
    misses: list = field(default_factory=list)
    warned: list = field(default_factory=list)
    refusal: str = ""
    #: Whether the answer was short of tol, or its verdict unclear, so that a warning was due.
    warning_due: bool = False
    #: Whether the reference was too poor to tell.
    unjudged: bool = False

    def call(self, analysis, *arguments, **options):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            found = analysis(*arguments, **options)
        self.warned += [
            str(each.message)
            for each in said
            if not str(each.message).startswith(("the system is unstable", "the motion blew"))
        ]
        return found

    def compare(self, what, error, estimate, tol, own_error):
        error, estimate, tol, own_error = np.broadcast_arrays(error, estimate, tol, own_error)
        self.unjudged |= bool((own_error > 10 * np.maximum(tol, estimate)).any())
        self.warning_due |= bool((error + own_error > tol).any())
        if (missed := ~(error <= 10 * np.maximum(tol, estimate) + own_error)).any():
            self.misses.append(
                f"{what}: error {error[missed][0]:.2g}, estimate {estimate[missed][0]:.2g}, tol {tol[missed][0]:.2g}"
            )

    def verdict(self, said, bound, resolution, exact, own_error):
        """``exact`` is the largest growth rate."""
        self.warning_due |= abs(exact) <= own_error and own_error > resolution
        if said == "stable" and not (bound <= resolution <= 1e-4 and exact - own_error <= max(resolution, 1e-8)):
            self.faults.append(
                f"stable, with bound {bound:.3g} and resolution {resolution:.2g}; the rate is {exact:.3g}"
            )
        if said == "unstable" and exact + own_error < max(1e-14, 0.01 * min(bound, 1e-9)):
            self.faults.append(f"unstable; the rate is {exact:.3g}")
        if not bound >= exact - own_error - 1e-8 * (1 + abs(exact)):
            self.faults.append(f"the bound {bound:.9g} is below the rate {exact:.9g}")

    @property
    def outcome(self):
        """In a word or two, and the details."""
        if self.faults:
            return "wrong verdict", self.faults[0]
        if self.misses:
            return "warned error" if self.warned else "unwarned error", self.misses[0]
        if self.warned:
            return "due warning" if self.warning_due else "needless warning", self.warned[0]
        return "beyond the reference" if self.unjudged else "right", ""
