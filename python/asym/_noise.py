"""Any object that can sample and give a log-density, as a noise."""

import contextlib
import inspect
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._arrays import numbers
from ._callback import shaped, succeeds
from ._noise_check import contradiction
from ._spaces import Space
from ._types import Array, AsymWarning

_DENSITIES = ("log_density", "log_prob", "logpdf", "logpmf")
_TRIAL_POINTS = 64
#: The checks of tails go beyond this, where single precision overflows.
_FAR = 1e15
_GLOBAL_GENERATORS = threading.RLock()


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
    torch = sys.modules.get("torch")
    with _GLOBAL_GENERATORS, contextlib.ExitStack() as stack:
        stack.callback(np.random.set_state, np.random.get_state())
        np.random.seed(seed % 2**32)
        if torch is not None:
            stack.enter_context(torch.random.fork_rng(devices=[]))
            stack.enter_context(torch.no_grad())
            torch.default_generator.manual_seed(seed)
        yield


class Noise:
    """A distribution of one variable stands for independent copies, if there are more."""

    def __init__(self, source: Any, dim: int | None, space: Space) -> None:
        self._source, self._lock = source, threading.Lock()
        self._draw = _method(source, ("rvs", "sample"), "sample")
        self._density = _method(source, _DENSITIES, "give its log-density")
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
        # SciPy's distributions have both methods, of which one is infinite.
        if hasattr(source, "logpmf") and succeeds(lambda: bool(np.isfinite(source.logpmf(self._example)).all())):
            self._density = source.logpmf
        self._event_shape, own_dim = draws.shape[1:], draws[0].size
        self._copies = dim if dim is not None and own_dim == 1 else 1
        self.dim = own_dim * self._copies
        #: Whether the model is binary while this noise's units are 0 and 1, not the library's -1 and 1.
        self._has_zeros = False
        self._angles, domain = space.of_dim(self.dim).angles, space.kind
        if max(self._angles, default=0) >= self.dim:
            raise ValueError(f"the noise has {self.dim} variables, but the model has more; give a noise with as many")
        #: Whether the noise's turn runs from 0 to 2π, and not from -π to π as the library's does.
        self._is_from_zero = bool(self._angles) and bool((draws >= 0).all())
        if not np.isfinite(self.log_density(self.sample(_TRIAL_POINTS, 0))).all():
            raise ValueError("the noise's log-density is not finite at its own samples; check its parameters")
        self._check_kind(domain)
        self._check_density(domain)

    def _check_kind(self, domain: str) -> None:
        draws = self.sample(_TRIAL_POINTS, 0)
        is_whole = (draws % 1 == 0).all(axis=0)
        if domain == "binary":
            self._has_zeros = bool(np.isin(draws, (0, 1)).all() and (draws == 0).any())
            if not self._has_zeros and not np.isin(draws, (-1, 1)).all():
                raise ValueError("the model is binary, so the noise must draw 0 and 1, or -1 and 1")
        elif domain == "integer" and not is_whole.all():
            raise ValueError(
                'the model is on whole numbers, but the noise is continuous; give a discrete one, or "poisson"'
            )
        elif domain == "sphere" and not np.allclose(np.linalg.norm(draws, axis=1), 1, atol=1e-4):
            raise ValueError(
                'the model is on the sphere, so the noise must draw unit vectors; give such a one, or "matched"'
            )
        elif domain == "simplex" and not (np.allclose(draws.sum(axis=1), 1, atol=1e-4) and (draws >= 0).all()):
            raise ValueError(
                'the model is on the simplex, so the noise must draw shares; give such a one, or "matched"'
            )
        # Single precision has only whole numbers from 2²³ on.
        elif domain == "real" and (is_whole & (np.abs(draws).max(axis=0) < 1e6)).any():
            raise ValueError(
                'the model is continuous, but the noise draws whole numbers; give a continuous one, or domain="integer"'
            )

    def _check_density(self, domain: str) -> None:
        def anywhere(x: Array) -> Array:
            """A fit asks only at the data and at the noise's own samples, so elsewhere it may fail."""
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    return np.nan_to_num(self._totals(x), nan=-np.inf, neginf=-np.inf)
                except Exception:
                    return np.full(len(x), np.nan)

        is_shape_wrong, log_mass = contradiction(self.sample, anywhere, domain)
        if is_shape_wrong:
            raise ValueError(
                "the noise's log-density is not that of its own samples; check that it is -inf outside its support, "
                "and that it takes its parameters as the sampler does"
            )
        if log_mass:
            text = (
                f"the noise's density is not normalised: its mass is about {np.exp(log_mass):.3g}, which shifts log Z; "
                "divide it by its mass"
            )
            warnings.warn(text, AsymWarning, stacklevel=6)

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
            raise ValueError("the noise's sample holds numbers that are not finite; check its parameters")
        if self._angles:
            rows = rows.copy()
            rows[:, self._angles] = (rows[:, self._angles] + np.pi) % (2 * np.pi) - np.pi
        return 2 * rows - 1 if self._has_zeros else rows

    def _totals(self, x: Array) -> Array:
        is_in_turn = (np.abs(x[:, self._angles]) <= np.pi).all(axis=1)
        if self._is_from_zero:
            x = x.copy()
            x[:, self._angles] %= 2 * np.pi
        points: Any = ((x + 1) / 2 if self._has_zeros else x).reshape(-1, *self._event_shape)
        torch = sys.modules.get("torch")
        with self._lock, contextlib.ExitStack() as stack:
            stack.enter_context(np.errstate(all="ignore"))
            if torch is not None and isinstance(self._example, torch.Tensor):
                stack.enter_context(torch.no_grad())
                points = torch.from_numpy(points).to(self._example)
            values = self._within_support(points)
        # Independent coordinates may come with a log-density each.
        terms = self.dim if values.size == x.size else self._copies
        if values.size != len(x) * terms:
            raise ValueError(
                f"the noise's log-density of {len(points)} points has the shape {values.shape}; "
                "return one number for each"
            )
        return np.where(is_in_turn, values.reshape(len(x), terms).sum(axis=1), -np.inf)

    def log_density(self, x: Array) -> Array:
        totals = self._totals(x)
        if (undefined := np.isnan(totals)).any():
            if np.abs(x[undefined]).max(axis=1).min() < _FAR:
                raise ValueError("the noise's log-density is NaN at some points; return -inf outside its support")
            totals[undefined] = -np.inf
        return totals

    def _within_support(self, points: Any) -> Array:
        """Outside their support, PyTorch's distributions refuse a point, and NumPyro's go on with their formula."""
        check = getattr(getattr(self._source, "support", None), "check", None)
        if check is None:
            # SciPy's Dirichlet law alone takes a point in each column.
            points = points.T if type(self._source).__name__ == "dirichlet_frozen" else points
            return numbers(self._density(points), "the noise's log-density")
        outside = ~np.asarray(check(points)).reshape(len(points), -1).all(axis=1)
        points = points.clone() if hasattr(points, "clone") else points.copy()
        points[outside] = self._example[0]
        values = numbers(self._density(points), "the noise's log-density").copy()
        values[outside] = -np.inf
        return values
