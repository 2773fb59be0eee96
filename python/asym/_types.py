"""What the keywords take, and the one kind of warning."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from ._result import Result

Array: TypeAlias = NDArray[np.float64]
Path: TypeAlias = str | os.PathLike[str]
#: Its name, its number from one, or else its values.
Column: TypeAlias = str | int | Sequence[float] | Array
Names: TypeAlias = str | Sequence[str | int]
Numbers: TypeAlias = float | Sequence[float] | Array
Rows: TypeAlias = Literal["auto", "independent", "chains", "coupled"]
Interval: TypeAlias = tuple[float | None, float | None]
Support: TypeAlias = Interval | str | Sequence[Interval | str]
Parameters: TypeAlias = Mapping[str, float] | Names
#: A tuple is from, to, the count and perhaps "log". A list or an array holds the values themselves.
Axes: TypeAlias = Mapping[str, str | Sequence[float | str] | Array] | Names
Nonlinearities: TypeAlias = "str | Result | Sequence[str | Result]"
#: Formulas in the parameters, by name or not.
Formulas: TypeAlias = Mapping[str, str] | str | Sequence[str]
#: The result of a fit, or the file that it was saved to.
Fit: TypeAlias = "Result | Path"
Fits: TypeAlias = "Result | Sequence[Result | Path]"
#: A file, an array, a mapping of columns or a data frame.
Samples: TypeAlias = Path | Any
#: A name, or an object that can sample and give its log-density.
Distribution: TypeAlias = str | Any


class AsymWarning(UserWarning):
    """Something to know before relying on a result."""
