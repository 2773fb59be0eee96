"""A model's functions as the library calls them: on batches, inside the support, and with checked shapes."""

import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ._arrays import numbers
from ._spaces import Kind
from ._types import Array


@dataclass(frozen=True)
class Functions:
    """Each takes the parameters, and the points as rows."""

    values: Callable[[Array, Array], Any]
    values_and_scores: Callable[[Array, Array], tuple[Any, Any]]
    #: The sum of the scores under the weights that it also takes, if that is cheaper than the scores.
    pull_back: Callable[[Array, Array, Array], Any] | None = None
    #: Along the direction that it also takes: the slope, the curvature, and the gradient of each in the parameters.
    derivatives: Callable[[Array, Array, Array], Any] | None = None
    #: Whether the function indexes beyond a point's end, where its library says nothing of that.
    overruns: Callable[[Array, Array], bool] | None = None
    #: Whether the user's function, which should take a batch, works on one point.
    takes_one_point: Callable[[Array, Array], bool] | None = None
    #: Whether the density is known to integrate, so that it need not be followed far from the data.
    is_proper: bool = False
    #: The user's code need not be safe for threads, and several fits may share it.
    lock: AbstractContextManager[Any] = field(default_factory=threading.RLock)


def shaped(value: Any, shape: tuple[int, ...], what: str) -> Array:
    """An axis of length one may be missing or extra."""
    array = numbers(value, what)
    if [length for length in array.shape if length != 1] != [length for length in shape if length != 1]:
        raise ValueError(
            f"{what} has the shape {array.shape}, but {shape[0]} points were given, which need {shape}; "
            "return that shape"
        )
    return array.reshape(shape)


def recoded(x: Array, count: int, change: Callable[[Array], Array]) -> Array:
    """With the first ``count`` columns changed, and any covariates as they are."""
    return np.hstack([change(x[:, :count]), x[:, count:]])


def succeeds(trial: Callable[[], object]) -> bool:
    """Whether it neither fails nor returns ``False``."""
    try:
        return trial() is not False
    except Exception:
        return False


@dataclass
class Callback:
    """A model that is bound to its number of variables."""

    functions: Functions
    label: str
    names: list[str]
    theta: list[float]
    support: list[tuple[float, float]]
    kind: Kind
    smoothness: Literal["linear", "smooth", "kinked"]
    #: The library's units are -1 and 1. These are the user's, if they are 0 and 1.
    has_zeros: bool = False
    trial_points: Array | None = None
    #: Points between which a kink would show.
    typical_points: Array | None = None
    #: So many columns follow those that have a support.
    covariates: int = 0
    #: The variables that are angles.
    angles: list[int] = field(default_factory=list)

    @property
    def pulls_back(self) -> bool:
        return self.functions.pull_back is not None

    def _inside(self, x: Array) -> tuple[Array, Any]:
        """The points within the support, and their index unless that is all."""
        low, high = np.array(self.support + [(-np.inf, np.inf)] * self.covariates).T
        x = recoded(x, len(self.support), lambda units: (units + 1) / 2) if self.has_zeros else x
        if np.isinf(low).all() and np.isinf(high).all():
            return x, None
        inside = ((x >= low) & (x <= high)).all(axis=1)
        return (x, None) if inside.all() else (x[inside], inside)

    @contextmanager
    def _calling(self, theta: Array, points: Array) -> Iterator[None]:
        with self.functions.lock, np.errstate(all="ignore"):
            try:
                yield
            except Exception as fault:
                takes_one_point = self.functions.takes_one_point
                if takes_one_point and len(points) and succeeds(lambda: takes_one_point(theta, points[0])):
                    raise ValueError(
                        f"the function works on one point, but not on a batch of shape {points.shape}; "
                        "give vectorized=False, or write it for an (n, d) array"
                    ) from fault
                raise

    def values(self, theta: Array, x: Array) -> Array:
        points, inside = self._inside(x)
        with self._calling(theta, points):
            return self._values_within(theta, points, inside)

    def _values_within(self, theta: Array, points: Array, inside: Any) -> Array:
        found = self.functions.values(theta, points) if len(points) else []
        return _spread(shaped(found, (len(points),), "the log-density"), inside, -np.inf)

    def values_anywhere(self, theta: Array, x: Array) -> Array:
        """Far from the data, where the user's code may fail or warn through no fault of its own."""
        if self.functions.is_proper:
            return np.full(len(x), np.nan)
        points, inside = self._inside(x)
        with self.functions.lock, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return self._values_within(theta, points, inside)
            except Exception:
                return np.full(len(x), np.nan)

    def values_and_scores(self, theta: Array, x: Array) -> tuple[Array, Array]:
        if not len(theta):
            return self.values(theta, x), np.zeros((len(x), 0))
        points, inside = self._inside(x)
        with self._calling(theta, points):
            found = self.functions.values_and_scores(theta, points) if len(points) else ([], np.zeros((0, len(theta))))
            values = shaped(found[0], (len(points),), "the log-density")
            scores = shaped(found[1], (len(points), len(theta)), "the score")
        if (impossible := values == -np.inf).any():
            scores = np.where(impossible[:, None], 0.0, scores)
        return _spread(values, inside, -np.inf), _spread(scores, inside, 0.0)

    def pull_back(self, theta: Array, x: Array, weights: Array) -> Array:
        assert self.functions.pull_back is not None
        # A point without weight may have no finite score, and zero times that is not zero.
        if not (weighty := weights != 0).all():
            x, weights = x[weighty], weights[weighty]
        points, inside = self._inside(x)
        with self.functions.lock:
            found = self.functions.pull_back(theta, points, weights if inside is None else weights[inside])
        return numbers(found, "the gradient")

    @functools.cached_property
    def _has_derivatives(self) -> bool:
        """Differentiation misses the spike that a kink in a score puts into the curvature, so then there are none."""
        derivatives, points, theta = self.functions.derivatives, self.typical_points, np.array(self.theta)
        if derivatives is None or points is None or self.smoothness == "kinked":
            return False
        # A parameter that starts at zero may hide others.
        theta += 0.01 * np.cos(np.arange(len(theta)))
        return succeeds(
            lambda: not any(_has_kink(derivatives, theta, points, axis) for axis in range(len(self.support)))
        )

    def derivatives_in_x(self, theta: Array, x: Array, direction: Array) -> Array | None:
        with self.functions.lock:
            if self.functions.derivatives is None or not self._has_derivatives:
                return None
            points, inside = self._inside(x)
            found = (
                self.functions.derivatives(theta, points, direction)
                if len(points)
                else np.zeros((0, 2 + 2 * len(theta)))
            )
        return _spread(numbers(found, "the derivatives"), inside, 0.0)


def _has_kink(derivatives: Callable[[Array, Array, Array], Any], theta: Array, points: Array, axis: int) -> bool:
    """Closes in on the largest change of a score's slope along one line. Only a jump keeps its size."""
    line, ends, changes = np.repeat(points[:1], 256, axis=0), [points[:, axis].min(), points[:, axis].max()], []
    for _ in range(4):
        line[:, axis] = np.linspace(ends[0], ends[1], len(line))
        found = numbers(derivatives(theta, line, np.eye(line.shape[1])[axis]), "the derivatives")
        slopes, curvatures = np.split(np.nan_to_num(found[:, 2:]), 2, axis=1)
        explained = np.diff(line[:, axis])[:, None] * (curvatures[1:] + curvatures[:-1]) / 2
        gaps = np.abs(np.diff(slopes, axis=0) - explained).max(axis=1)
        changes.append(gaps.max() - 1e-9 * np.abs(slopes).max())
        ends = line[[max(gaps.argmax() - 1, 0), min(gaps.argmax() + 2, len(line) - 1)], axis].tolist()
    return bool(changes[-1] > max(0.3 * changes[-2], 0))


def _spread(values: Array, inside: Any, outside: float) -> Array:
    if inside is None:
        return values
    whole = np.full((len(inside), *values.shape[1:]), outside)
    whole[inside] = values
    return whole
