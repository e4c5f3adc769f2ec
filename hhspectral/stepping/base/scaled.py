"""Products of matrices that may grow or shrink by more than a double can hold."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array


class Scaled(NamedTuple):
    """matrix · e^logarithm."""

    matrix: Array
    logarithm: float = 0.0

    def after(self, earlier: "Scaled") -> "Scaled":
        product = self.matrix @ earlier.matrix
        size = float(abs(product).max()) or 1.0
        return Scaled(product / size, self.logarithm + earlier.logarithm + math.log(size))

    def power(self, count: int) -> "Scaled":
        if count == 1:
            return self
        half = self.power(count // 2)
        return self.after(half.after(half)) if count % 2 else half.after(half)

    @classmethod
    def product(cls, factors: Array) -> "Scaled":
        """Multiply a stack of matrices, of which the first acts first (stands rightmost)."""
        logarithm = 0.0
        while len(factors) > 1:
            pairs = len(factors) // 2
            factors = np.concatenate([factors[1::2] @ factors[: 2 * pairs : 2], factors[2 * pairs :]])
            sizes = np.maximum(abs(factors).max(axis=(1, 2), keepdims=True), 1e-300)
            factors, logarithm = factors / sizes, logarithm + float(np.log(sizes).sum())
        return cls(factors[0], logarithm)
