"""Marginal likelihoods and Bayes factors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ._arrays import is_path, variables
from ._draws import divergences, piles
from ._model import Model
from ._posterior import Posterior
from ._results import FitResult
from ._run import run
from ._types import Array, Column, Rows, Support


def marginal_likelihood(
    draws: Any,
    log_posterior: Callable[[Array], Any] | None = None,
    *,
    vectorized: bool = True,
    support: Support | None = None,
    weights: Column | None = None,
    log_posterior_values: Column | None = None,
    noise: Any = None,
    n_noise: float | None = None,
    rows: Rows | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> FitResult:
    """The log marginal likelihood ``log_z`` and its error ``c_std_error``, by bridge sampling.

    Args:
        draws: A :class:`Posterior`, or draws without the warm-up: (chain, draw, variable), emcee's (step, walker,
            variable), or rows in the order of drawing. Named draws are flattened in their own order.
        log_posterior: The log-likelihood plus the log-prior, with all their constants, of an (n, d) array.
        vectorized: If false, ``log_posterior`` takes one point.
        support: ``(low, high)`` for all variables or for each. ``log_posterior`` is never called outside it.
        weights: One for each draw, as nested or importance sampling gives them.
        log_posterior_values: ``log_posterior`` of each draw, if the sampler has stored it. A few are checked.
        noise: The proposal. The default is learned from the draws by cross-fitting; ``"gaussian"`` is a plain one.
        n_noise: The draws from the proposal, as many as ``draws`` by default.
        rows: The errors hold for chains, unless this is ``"independent"`` or there are weights.
    """
    doubts, is_proper = divergences(getattr(draws, "sample_stats", ())), False
    if isinstance(draws, Posterior):
        doubts, is_proper = list(draws.warnings), draws.has_proper_priors
        if log_posterior is not None or log_posterior_values is not None:
            raise ValueError("a Posterior has its own log-posterior; give no other")
        support = draws.support if support is None else support
        draws, log_posterior, log_posterior_values = draws.draws, draws.log_posterior, draws.log_posterior_values
    elif not is_path(draws):
        doubts += piles(variables(draws))
    if not callable(log_posterior):
        raise ValueError("give log_posterior, a function of an (n, d) array, or a Posterior in place of the draws")

    model = Model(lambda _, points: log_posterior(points), support=support, vectorized=vectorized)
    model._definition.label = "posterior"
    assert model._definition.functions is not None
    model._definition.functions = replace(model._definition.functions, is_proper=is_proper)
    options = {
        "model": model,
        "data": draws,
        "row_weights": weights,
        "sampler_warnings": doubts,
        "log_densities": log_posterior_values,
        "noise": "learned" if noise is None else noise,
        "n_noise": n_noise,
        "rows": rows or ("chains" if weights is None else "independent"),
        "seed": seed,
        "threads": threads,
    }
    try:
        return run("marginal-likelihood", FitResult, options)
    except ValueError as refusal:
        if doubts:
            raise ValueError(". Also, ".join([str(refusal), *doubts])) from refusal
        raise


@dataclass(frozen=True)
class BayesFactor:
    """How much the data favour the first model over the second."""

    log_bayes_factor: float
    std_error: float

    def __str__(self) -> str:
        decimals = max(0, 1 - math.floor(math.log10(max(self.std_error, 1e-9))))
        if abs(self.log_bayes_factor) < 2 * self.std_error:
            verdict = "which cannot be told from zero"
        else:
            verdict = f"for the {'first' if self.log_bayes_factor > 0 else 'second'} model"
        return f"log Bayes factor = {self.log_bayes_factor:.{decimals}f} ± {self.std_error:.{decimals}f}, {verdict}."


def bayes_factor(first: FitResult | Posterior, second: FitResult | Posterior) -> BayesFactor:
    """From two results of :func:`marginal_likelihood` on separate draws, or from two posteriors."""
    found = [
        marginal_likelihood(each, seed=seed) if isinstance(each, Posterior) else each
        for seed, each in enumerate((first, second))
    ]
    for name, each in zip(("first", "second"), found, strict=True):
        if not isinstance(getattr(each, "log_z", None), float) or each.c_std_error is None:
            cause = getattr(each, "message", None) or "give a result of marginal_likelihood, or a Posterior"
            raise ValueError(f"the {name} model has no log Z with an error: {cause}")
        # A table or a Python density without parameters is another way to ask for a marginal likelihood.
        if len(each.parameters) > 1 or "log_density" in each.problem:
            raise ValueError(
                f"the {name} result is an ordinary fit, whose log Z is a normaliser and no marginal likelihood; "
                "give a result of marginal_likelihood, or a Posterior"
            )
    return BayesFactor(found[0].log_z - found[1].log_z, math.hypot(found[0].c_std_error, found[1].c_std_error))
