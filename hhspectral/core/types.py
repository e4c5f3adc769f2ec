"""What the public arguments accept."""

import os
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, TypeAlias

import scipy.sparse as sp
from numpy.typing import ArrayLike

#: A number counted from 0, a name, or (x, y) on a grid.
Site: TypeAlias = int | str | Sequence[int]
#: A number in SI units, or text with its unit, such as "4.7 nF".
Quantity: TypeAlias = float | str
Quantities: TypeAlias = Quantity | Sequence[Quantity] | ArrayLike
#: Sparse or dense; a vector stands for the diagonal, and a number for that many times the identity.
Matrix: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
PathName: TypeAlias = str | os.PathLike[str]


#: A flux quantum's share: a number, a Fraction, or text such as "1/4".
Flux: TypeAlias = float | Fraction | str
#: What each rank gets of a result's values per site: all, only the smaller ones, its own sites, or by size.
Gather: TypeAlias = bool | Literal["own"] | None
