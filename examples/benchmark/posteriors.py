"""The error of log Z on densities whose log Z is known, by asym and by R's bridgesampling, as Markdown.

Usage: posteriors.py [REPLICATES [NAME ...]]. Each replicate has 4 x 1,000 exact draws and 4,000 new evaluations, with
the variables shuffled and rescaled. R takes the first sixth of the replicates, and needs Rscript with bridgesampling.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special, stats

import asym

Array = NDArray[np.float64]
Draw = Callable[[np.random.Generator, int], Array]


@dataclass
class Target:
    """Every density here is normalised."""

    draw: Draw
    log_density: Callable[[Array], Any]
    low: Any = -np.inf
    high: Any = np.inf


def independent(margins: Any, dim: int) -> Target:
    return Target(
        lambda rng, n: margins.rvs((n, dim), rng), lambda x: margins.logpdf(x).sum(axis=1), *margins.support()
    )


def joint(law: Any) -> Target:
    return Target(lambda rng, n: law.rvs(n, random_state=rng), law.logpdf)


def mixture(parts: list[Target], shares: list[float]) -> Target:
    def draw(rng: np.random.Generator, n: int) -> Array:
        return np.array([part.draw(rng, n) for part in parts])[rng.choice(len(parts), n, p=shares), np.arange(n)]

    return Target(draw, lambda x: special.logsumexp([part.log_density(x) for part in parts], 0, np.c_[shares]))


def banded(dim: int) -> Array:
    return np.asarray(0.9 ** np.abs(np.subtract.outer(range(dim), range(dim))))


def funnel() -> Target:
    def draw(rng: np.random.Generator, n: int) -> Array:
        level = rng.normal(0, 3, (n, 1))
        return np.hstack([level, rng.normal(0, np.exp(level / 2), (n, 15))])

    normal = stats.norm.logpdf
    return Target(draw, lambda x: normal(x[:, 0], 0, 3) + normal(x[:, 1:], 0, np.exp(x[:, :1] / 2)).sum(axis=1))


def bananas() -> Target:
    turn, first, gap = stats.ortho_group.rvs(32, random_state=1), stats.norm(1, 0.5**0.5), stats.norm(0, 0.005**0.5)

    def draw(rng: np.random.Generator, n: int) -> Array:
        along = first.rvs((n, 16), rng)
        return np.asarray(np.hstack([along, along**2 + gap.rvs((n, 16), rng)]) @ turn.T)

    def log_density(x: Array) -> Any:
        along, across = np.split(x @ turn, 2, axis=1)
        return (first.logpdf(along) + gap.logpdf(across - along**2)).sum(axis=1)

    return Target(draw, log_density)


def two_cauchy_modes() -> Target:
    low, high = stats.cauchy.cdf([-100, 100], 5)

    def log_density(x: Array) -> Any:
        return np.log((stats.cauchy.pdf(x, 5) + stats.cauchy.pdf(x, -5)) / (2 * (high - low))).sum(axis=1)

    def draw(rng: np.random.Generator, n: int) -> Array:
        return np.asarray(stats.cauchy.ppf(rng.uniform(low, high, (n, 48)), 5) * rng.choice([-1, 1], (n, 48)))

    return Target(draw, log_density, -100, 100)


def on_grid(grid: Array, log_height: Array) -> tuple[float, Draw]:
    """The log of the integral of a curve, and a sampler for it."""
    masses = integrate.cumulative_trapezoid(np.exp(log_height), grid, initial=0)
    return np.log(masses[-1]), lambda rng, n: np.interp(rng.uniform(0, masses[-1], n), masses, grid)


def shell(offset: float) -> Target:
    centre, radii = offset * np.eye(30)[0], np.linspace(1, 4, 100_000)
    log_sphere = np.log(2) + 15 * np.log(np.pi) - special.gammaln(15)
    log_z, radius = on_grid(radii, log_sphere + 29 * np.log(radii) + stats.norm.logpdf(radii, 2, 0.1))
    return Target(
        lambda rng, n: centre + radius(rng, n)[:, None] * stats.uniform_direction(30).rvs(n, rng),
        lambda x: stats.norm.logpdf(np.linalg.norm(x - centre, axis=1), 2, 0.1) - log_z,
    )


def shares() -> Target:
    law = stats.dirichlet([0.8, 1, 1.5, 2, 3, 5, 8, 1.2, 4, 2])

    def log_density(x: Array) -> Any:
        inside, values = x.sum(axis=1) < 1, np.full(len(x), -np.inf)
        values[inside] = law.logpdf(x[inside].T)
        return values

    return Target(lambda rng, n: law.rvs(n, rng)[:, :9], log_density, 0, 1)


def schools() -> Target:
    """The centred hierarchical model of the eight schools (Rubin, 1981): mean, spread and effects."""
    seen, errors = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
    normal, prior = stats.norm.logpdf, stats.halfcauchy(0, 5)

    def given(spread: Array) -> tuple[Array, Array, Array]:
        widths = np.hypot(errors, spread[:, None])
        width = (1 / 25 + (widths**-2).sum(axis=1)) ** -0.5
        mean = width**2 * (seen / widths**2).sum(axis=1)
        at_zero = normal(seen, 0, widths).sum(axis=1) + normal(0, 0, 5) - normal(0, mean, width)
        return mean, width, at_zero

    quantiles = np.linspace(0, 1 - 1e-9, 100_000)
    log_z, quantile = on_grid(quantiles, given(prior.ppf(quantiles))[2])

    def draw(rng: np.random.Generator, n: int) -> Array:
        spread = prior.ppf(quantile(rng, n))
        mean, pull = rng.normal(*given(spread)[:2]), 1 / (1 + (spread[:, None] / errors) ** 2)
        return np.column_stack(
            [mean, spread, rng.normal(seen + pull * (mean[:, None] - seen), spread[:, None] * pull**0.5)]
        )

    def log_density(x: Array) -> Any:
        effects = normal(x[:, 2:], x[:, :1], x[:, 1:2]) + normal(seen, x[:, 2:], errors)
        return normal(x[:, 0], 0, 5) + prior.logpdf(x[:, 1]) + effects.sum(axis=1) - log_z

    return Target(draw, log_density, [-np.inf, 0] + [-np.inf] * 8)


def diabetes() -> Target:
    """A conjugate regression on the data of Efron, Hastie, Johnstone and Tibshirani (2004): slopes and variance."""
    from sklearn.datasets import load_diabetes

    x, y = load_diabetes(return_X_y=True)
    x = np.column_stack([np.ones(len(y)), x])
    shape = np.linalg.inv(x.T @ x + np.eye(11) / 100)
    mean, unit = shape @ x.T @ y, stats.multivariate_normal(cov=shape)
    variance = stats.invgamma(2 + len(y) / 2, scale=3000 + y @ (y - x @ mean) / 2)

    def draw(rng: np.random.Generator, n: int) -> Array:
        last = variance.rvs((n, 1), rng)
        return np.hstack([mean + np.sqrt(last) * unit.rvs(n, rng), last])

    def log_density(x: Array) -> Any:
        return unit.logpdf((x[:, :11] - mean) / np.sqrt(x[:, 11:])) - 5.5 * np.log(x[:, 11]) + variance.logpdf(x[:, 11])

    return Target(draw, log_density, [-np.inf] * 11 + [0])


def six_modes() -> Target:
    rng = np.random.default_rng(2)
    roots = stats.ortho_group.rvs(10, 6, rng) * np.geomspace(0.3, 1.2, 10)
    parts = [joint(stats.multivariate_normal(rng.normal(0, 6, 10), root @ root.T)) for root in roots]
    return mixture(parts, [0.35, 0.25, 0.17, 0.12, 0.08, 0.03])


SMALL, LARGE = [0.6, 0.8, 1, 1.2, 1.5, 2], [10, 20, 30, 50, 80, 100.0]
TARGETS: dict[str, Callable[[], Target]] = {
    "funnel16": funnel,
    "cauchy48": two_cauchy_modes,
    "shells30": lambda: mixture([shell(-3.5), shell(3.5)], [0.5, 0.5]),
    "student50": lambda: joint(stats.multivariate_t(shape=banded(50), df=4)),
    "gamma20": lambda: independent(stats.gamma(np.linspace(0.7, 3, 20)), 20),
    "dirichlet9": shares,
    "beta12": lambda: independent(stats.beta(SMALL + LARGE, LARGE + SMALL), 12),
    "mixture10": six_modes,
    "schools10": schools,
    "diabetes12": diabetes,
    "gauss100": lambda: joint(stats.multivariate_normal(cov=banded(100))),
    "gauss300": lambda: joint(stats.multivariate_normal(cov=banded(300))),
    "banana32": bananas,
}


def in_r(draws: Array, ends: Array, log_density: Callable[[Array], Any], method: str) -> tuple[float, float]:
    """R runs twice on one seed: to learn where it evaluates, and with those values. So its time leaves them out."""
    with tempfile.TemporaryDirectory() as name:
        folder, dim = Path(name), draws.shape[1]
        np.vstack([ends.T, draws]).tofile(folder / "draws")
        command = ["Rscript", str(Path(__file__).with_name("bridge.R")), name, str(dim), method]
        subprocess.run(command, check=True, capture_output=True)
        np.asarray(log_density(np.fromfile(folder / "points").reshape(-1, dim))).tofile(folder / "values")
        log_z, seconds = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    return float(log_z.replace("NA", "nan")), float(seconds)


def replicate(target: Target, seed: int, with_r: bool) -> list[float]:
    """asym's error, standard error and seconds, and then the error and the seconds of each of R's methods."""
    rng = np.random.default_rng(seed)
    draws = target.draw(rng, 4000)
    order, units = rng.permutation(draws.shape[1]), np.exp(rng.normal(0, 2, draws.shape[1]))
    draws, ends = (draws * units)[:, order], np.column_stack([target.low * units, target.high * units])[order]
    evaluating = 0.0

    def log_density(x: Array) -> Any:
        nonlocal evaluating
        began = time.perf_counter()
        values = target.log_density(x[:, np.argsort(order)] / units) - np.log(units).sum()
        evaluating += time.perf_counter() - began
        return values

    began = time.perf_counter()
    found = asym.marginal_likelihood(
        draws.reshape(4, 1000, -1), log_density, support=ends.tolist(), seed=seed, threads=1
    )
    own = [found.log_z or np.nan, found.c_std_error or np.nan, time.perf_counter() - began - evaluating]
    others = [in_r(draws, ends, log_density, method) if with_r else (np.nan, np.nan) for method in ("normal", "warp3")]
    return [*own, *others[0], *others[1]]


def main(count: int, names: list[str]) -> None:
    warnings.simplefilter("ignore")
    print("| target | asym | covered | R, best method | asym's time | R's time |\n|---|--:|--:|--:|--:|--:|")
    for name in names:
        target = TARGETS[name]()
        found = np.array(
            [replicate(target, seed, seed < count / 6 and bool(shutil.which("Rscript"))) for seed in range(count)]
        )
        given = found[~np.isnan(found[:, 0])]
        errors, seconds = np.sqrt(np.nanmean(found**2, axis=0)), np.nanmedian(found, axis=0)
        best = 5 if errors[5] < errors[3] else 3
        own = [f"{errors[0]:.2g}", f"{np.sum(np.abs(given[:, 0]) < 1.96 * given[:, 1])}/{len(given)}"]
        cells = [
            *(own if len(given) else ["refused", ""]),
            f"{errors[best]:.2g}",
            f"{seconds[2]:.2f} s",
            f"{seconds[best + 1]:.2f} s",
        ]
        print(f"| {name} | " + " | ".join("" if "nan" in cell else cell for cell in cells) + " |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2:] or list(TARGETS))
