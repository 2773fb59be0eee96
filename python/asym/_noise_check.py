"""Whether a noise's log-density is that of its samples.

They are set against samples of a known density. If the log-density is right, the chance that a point is the noise's is
the logistic function of their log-ratio, in every region.
"""

from collections.abc import Callable

import numpy as np

from ._spaces import uniform
from ._types import Array

_POINTS = 2048
#: In standard errors. The terms are bounded, so a right noise fails about once in a million.
_CONTRADICTION = 5.5


def _reference(drawn: Array, domain: str) -> tuple[Array, Callable[[Array], Array]]:
    """Samples and the log-density of independent Laplace variables around the noise, or else of the uniform law."""
    rng, dim = np.random.default_rng(0), drawn.shape[1]
    if domain == "binary":
        return rng.choice([-1.0, 1.0], drawn.shape), lambda x: np.full(len(x), -dim * np.log(2))
    if domain in ("sphere", "simplex"):
        points, log_density = uniform(domain, drawn.shape, rng)
        return points, lambda x: np.full(len(x), log_density)
    low, centre, high = np.quantile(drawn, [0.16, 0.5, 0.84], axis=0, method="nearest")
    scale = np.maximum((high - low) / 2, 0.5 if domain == "integer" else 1e-300)
    if domain == "integer":
        # The difference of two geometric counts.
        steps = np.subtract(*rng.geometric(-np.expm1(-1 / scale), (2, *drawn.shape)))
        constant = np.log(np.tanh(0.5 / scale)).sum()
    else:
        steps, constant = rng.laplace(0, scale, drawn.shape), -np.log(2 * scale).sum()
    return centre + steps, lambda x: constant - (np.abs(x - centre) / scale).sum(axis=1)


def contradiction(
    sample: Callable[[int, int], Array], log_density: Callable[[Array], Array], domain: str
) -> tuple[bool, float]:
    """Whether its shape is wrong, and else the logarithm of its mass if that is clearly not zero."""
    pilot = sample(_POINTS, 1)
    known, log_known = _reference(pilot, domain)
    points = np.concatenate([sample(_POINTS, 2), known])
    log_ratios, is_noise = log_density(points) - log_known(points), np.arange(2 * _POINTS) < _POINTS
    if np.isnan(log_ratios).any():
        return False, 0.0

    def chances(log_mass: float) -> Array:
        return np.asarray((1 + np.tanh((log_ratios - log_mass) / 2)) / 2)

    def fails(region: Array, chance: Array) -> bool:
        residuals, weights = is_noise - chance, chance * (1 - chance)
        # What fitting the mass explains is taken out.
        contrast = region - (region @ weights / (weights.sum() + 1e-300) if region.min() < 1 else 0)
        variance = max(weights @ contrast**2, residuals**2 @ contrast**2) + 1
        return bool(abs(residuals @ contrast) > _CONTRADICTION * np.sqrt(variance))

    low, high = -1e4, 1e4
    for _ in range(40):
        low, high = (middle, high) if chances(middle := (low + high) / 2).sum() > _POINTS else (low, middle)
    regions = [
        ((points < pilot.min(axis=0)) | (points > pilot.max(axis=0))).any(axis=1),
        log_known(points) > np.median(log_known(pilot)),
        (points - np.median(pilot, axis=0)).sum(axis=1) > 0,
        log_ratios > np.median(log_ratios),
    ]
    if any(fails(region.astype(float), chances(low)) for region in regions):
        return True, 0.0
    return False, low if fails(np.ones(len(points)), chances(0.0)) else 0.0
