"""Any object that can sample and give a log-density, as a noise."""

import contextlib
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._arrays import numbers
from ._callback import shaped
from ._types import Array

_DENSITIES = ("log_density", "log_prob", "logpdf", "logpmf")
_TRIAL_POINTS = 64
#: The checks of tails go beyond this, where single precision overflows.
_FAR = 1e15


def _method(source: Any, names: tuple[str, ...], task: str) -> Callable[..., Any]:
    for name in names:
        if callable(method := getattr(source, name, None)):
            return method  # type: ignore[no-any-return]
    raise ValueError(f"the noise cannot {task}; give a name, or an object with a method {' or '.join(names)}")


def _keywords(method: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(method).parameters)
    except (TypeError, ValueError):
        return []


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds the global generators for a sampler that takes none, and puts them back."""
    state, torch = np.random.get_state(), sys.modules.get("torch")
    np.random.seed(seed % 2**32)
    try:
        with contextlib.ExitStack() as stack:
            if torch is not None:
                stack.enter_context(torch.random.fork_rng(devices=[]))
                stack.enter_context(torch.no_grad())
                torch.default_generator.manual_seed(seed)
            yield
    finally:
        np.random.set_state(state)


class Noise:
    """A distribution of one variable stands for independent copies, if there are more."""

    def __init__(self, source: Any, dim: int | None) -> None:
        self._source, self._lock = source, threading.Lock()
        self._draw = _method(source, ("rvs", "sample"), "sample")
        is_discrete = hasattr(source, "logpmf") and (hasattr(source, "rvs") or not hasattr(source, "logpdf"))
        self._density = _method(source, ("logpmf",) if is_discrete else _DENSITIES, "give its log-density")
        # SciPy's frozen distributions of one variable can have a vector of parameters.
        frozen = (
            [*getattr(source, "args", ()), *getattr(source, "kwds", {}).values()] if hasattr(source, "dist") else []
        )
        self._batch_shape = np.broadcast_shapes(*map(np.shape, frozen))
        self._example = self._native_draws(_TRIAL_POINTS, 0)
        draws = numbers(self._example, "the noise's sample")
        if draws.shape[:1] != (_TRIAL_POINTS,):
            raise ValueError(
                f"the noise's sample of {_TRIAL_POINTS} points has the shape {draws.shape}; give a row each"
            )
        self._event_shape, own_dim = draws.shape[1:], draws[0].size
        self._copies = dim if dim is not None and own_dim == 1 else 1
        self.dim = own_dim * self._copies
        #: Whether the model is binary while this noise's units are 0 and 1, not the library's -1 and 1.
        self._has_zeros = False
        if not np.isfinite(self.log_density(self.sample(_TRIAL_POINTS, 0))).all():
            raise ValueError("the noise's log-density is not finite at its own samples")

    def take_as_binary(self) -> None:
        draws = self.sample(_TRIAL_POINTS, 0)
        self._has_zeros = bool(np.isin(draws, (0, 1)).all() and (draws == 0).any())
        if not self._has_zeros and not np.isin(draws, (-1, 1)).all():
            raise ValueError("the model is binary, so the noise must draw 0 and 1, or -1 and 1")

    def _native_draws(self, count: int, seed: int) -> Any:
        keywords, generator = _keywords(self._draw), np.random.default_rng(seed)
        if hasattr(self._source, "rvs"):
            return self._draw(size=(count, *self._batch_shape), random_state=generator)
        size: Any = (count,) if {"sample_shape", "shape"} & set(keywords) else count
        if "key" in keywords or ("seed" in keywords and "sample_shape" in keywords and "jax" in sys.modules):
            import jax

            key = jax.random.PRNGKey(seed % 2**31)
            if keywords[0] == "key":
                return self._draw(key, size)
            return self._draw(sample_shape=size, **{"key" if "key" in keywords else "seed": key})
        for name in ("rng", "random_state", "seed"):
            if name in keywords:
                value = seed % 2**32 if name == "seed" else generator
                return self._draw(value, size) if keywords[0] == name else self._draw(size, **{name: value})
        with _seeded(seed):
            return self._draw(size)

    def sample(self, count: int, seed: int) -> Array:
        with self._lock:
            draws = self._native_draws(count * self._copies, seed)
        rows = shaped(draws, (count * self._copies, *self._event_shape), "the noise's sample").reshape(count, self.dim)
        if not np.isfinite(rows).all():
            raise ValueError("the noise's sample holds numbers that are not finite")
        return 2 * rows - 1 if self._has_zeros else rows

    def log_density(self, x: Array) -> Array:
        points: Any = ((x + 1) / 2 if self._has_zeros else x).reshape(-1, *self._event_shape)
        torch = sys.modules.get("torch")
        with self._lock, contextlib.ExitStack() as stack:
            stack.enter_context(np.errstate(all="ignore"))
            if torch is not None and isinstance(self._example, torch.Tensor):
                stack.enter_context(torch.no_grad())
                found = self._torch_density(torch.from_numpy(points).to(self._example))
            else:
                found = self._density(points)
            values = numbers(found, "the noise's log-density")
        # Independent coordinates may come with a log-density each.
        terms = self.dim if values.size == x.size else self._copies
        if values.size != len(x) * terms:
            raise ValueError(f"the noise's log-density of {len(points)} points has the shape {values.shape}")
        totals: Array = values.reshape(len(x), terms).sum(axis=1)
        if (undefined := np.isnan(totals)).any():
            if np.abs(x[undefined]).max(axis=1).min() < _FAR:
                raise ValueError("the noise's log-density is NaN at some points; return -inf outside its support")
            totals[undefined] = -np.inf
        return totals

    def _torch_density(self, points: Any) -> Any:
        """PyTorch's distributions refuse points outside their support."""
        if not hasattr(getattr(self._source, "support", None), "check"):
            return self._density(points)
        inside = self._source.support.check(points).reshape(len(points), -1).all(dim=1)
        points[~inside] = self._example[0]
        values = self._density(points)
        values[~inside] = -np.inf
        return values
