"""A support as the user states it: intervals, angles, a sphere or a simplex."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ._types import Array

Kind = Literal["real", "binary", "integer", "sphere", "simplex"]
_LINE = (-np.inf, np.inf)
_TRIAL_POINTS = 256


@dataclass
class Space:
    """One entry of ``ends`` stands for all variables."""

    kind: Kind
    ends: list[tuple[float, float]]
    angles: list[int]

    @classmethod
    def of(cls, support: Any, domain: Literal["real", "binary", "integer"]) -> "Space":
        """An end that is ``None`` is infinite."""
        support = (None, None) if support is None else support
        try:
            is_single = isinstance(support, str) or all(np.ndim(end) == 0 and not _is_name(end) for end in support)
            parts = [support] if is_single else list(support)
            ends = [_LINE if _is_name(part) else _interval(*part) for part in parts]
        except (TypeError, ValueError):
            raise ValueError(
                f"support is {support!r}; give (low, high), 'circle', 'sphere' or 'simplex', or one for each variable"
            ) from None
        names = [part.lower() if isinstance(part, str) else "" for part in parts]
        if any(names) and domain != "real":
            raise ValueError(f"the support {support!r} is continuous, but the domain is {domain!r}; leave that out")
        wholes: list[Kind] = ["sphere", "simplex"]
        whole = next((name for name in wholes if name in names), None)
        if whole and len(set(names)) > 1:
            raise ValueError(f"the {whole} is the support of all variables together; give no other beside it")
        return cls(whole or domain, ends, [axis for axis, name in enumerate(names) if name == "circle"])

    def of_dim(self, dim: int) -> "Space":
        if len(self.ends) != 1:
            return self
        return Space(self.kind, self.ends * dim, list(range(dim)) if self.angles else [])

    def some_points(self) -> Array:
        """Points within the support, to try the functions on."""
        rng, (low, high) = np.random.default_rng(0), np.array(self.ends).T
        if self.kind in ("sphere", "simplex"):
            return uniform(self.kind, (_TRIAL_POINTS, len(self.ends)), rng)[0]
        steps = rng.uniform(-1, 1, (_TRIAL_POINTS, len(self.ends)))
        if self.kind == "binary":
            return np.asarray(np.sign(steps))
        radius = np.minimum((high - low) / 2, 2.0)
        points = np.clip(0.0, low + radius, high - radius) + radius * steps
        return np.asarray(np.clip(np.round(points), np.ceil(low), np.floor(high)) if self.kind == "integer" else points)


def _is_name(part: Any) -> bool:
    return isinstance(part, str) and part.lower() in ("circle", "sphere", "simplex")


def _interval(low: Any, high: Any) -> tuple[float, float]:
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def uniform(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, float]:
    """Uniform draws on a sphere or a simplex, and their log-density."""
    dim = shape[1]
    if kind == "simplex":
        return rng.dirichlet(np.ones(dim), shape[0]), math.lgamma(dim)
    normal = rng.normal(size=shape)
    log_area = math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
    return normal / np.linalg.norm(normal, axis=1, keepdims=True), -log_area


def of_formula(problem: Any) -> Space:
    """What a noise must know of a model that the library builds. Its intervals do not matter."""
    support = problem.get("support") or []
    parts = [support] if isinstance(support, str) else list(support)
    parts = [piece for part in parts for piece in (part.split(",") if isinstance(part, str) else [part])]
    if any(map(_is_name, parts)):
        return Space.of([part if _is_name(part) else _LINE for part in parts], "real")
    if problem.get("model") == "boltzmann":
        return Space.of(None, "binary")
    return Space.of(
        None, "integer" if problem.get("integer") or problem.get("model") in ("ordinal", "potts") else "real"
    )
