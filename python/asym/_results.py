"""The attributes of each command's result.

Each has the type that a single result gives it. It is ``None`` where there is no answer, and of several results it
holds the value of each.
"""

from typing import Any

from ._fitted import Fitted
from ._result import Result
from ._types import Array


class _Entry(Result):
    #: ``"finite"`` or ``"converged"``, or why there is no number.
    status: str | Any
    #: The cause of any other status, and what would help.
    message: str | Any
    warnings: list[str] | Any


class _Estimator(_Entry):
    nonlin: str | Any
    #: The matrices that are infinite.
    divergent: list[str] | Any


class _Prediction(_Estimator):
    #: N_d times the mean squared error, and the error of that number.
    trace: float | Any
    error: float | Any
    #: What unlimited noise would leave of it, and the rest.
    trace_data: float | Any
    trace_noise: float | Any
    var_c: float | Any
    method: str | Any
    #: With ``n_data``.
    mse: float | Any


class MseResult(_Prediction):
    """The result of :func:`asym.mse`. The matrices need ``matrices=True``."""

    parameters: list[str] | Any
    I: Array | Any  # noqa: E741
    A: Array | Any
    A_gamma: Array | Any
    B: Array | Any
    Sigma: Array | Any


class CompareResult(_Prediction):
    """The result of :func:`asym.compare`."""

    estimator: str | Any
    #: The share of the data with which maximum likelihood would do as well.
    efficiency: float | Any
    efficiency_error: float | Any
    #: With ``target_mse``.
    n_needed: int | Any


class SweepResult(_Prediction):
    """The result of :func:`asym.sweep`, which also has each varied value under its name."""


class GammaOptResult(_Estimator):
    """The result of :func:`asym.gamma_opt`. The sizes need ``n_total`` or ``target_mse``."""

    gamma: float | Any
    #: The budget times the mean squared error.
    scaled_mse: float | Any
    error: float | Any
    trace: float | Any
    method: str | Any
    n_data: int | Any
    n_noise: int | Any
    mse: float | Any


class FitG2Result(_Prediction):
    """The result of :func:`asym.fit_g2`, which can be given as ``nonlin``."""

    trace_nce: float | Any
    degree: int | Any
    q_max: float | Any
    max_ratio: float | Any
    cut_mass: float | Any
    basis: str | Any
    coefficients: Array | Any
    curve: Array | Any


class NoiseOptResult(_Prediction):
    """The result of :func:`asym.noise_opt`, whose ``noise`` can be given to other commands."""

    noise: str | Any
    gamma: float | Any
    trace_baseline: float | Any
    status_baseline: str | Any
    gain: float | Any
    normalizer: float | Any
    normalizer_error: float | Any
    empty_mass: float | Any


class _Inferences(_Entry):
    #: With ``derive``: its ``names``, ``estimate``, ``std_error``, ``lower`` and ``upper``.
    derived: dict[str, Any] | Any
    #: With ``test``: the ``hypothesis``, ``statistic``, ``df`` and ``p_value`` of each.
    tests: list[dict[str, Any]] | Any


class FitResult(_Estimator, _Inferences, Fitted):
    """The result of :func:`asym.fit` and of :func:`asym.marginal_likelihood`. The arrays follow ``parameters``."""

    parameters: list[str] | Any
    #: For items, the columns that each parameter is about.
    labels: list[str] | Any
    estimate: Array | Any
    std_error: Array | Any
    #: The ends of the intervals, at 95% or at ``level``.
    lower: Array | Any
    upper: Array | Any
    #: The share of each variance that more noise would remove.
    noise_share: Array | Any
    truth: Array | Any
    #: Of each parameter against zero.
    p_value: Array | Any
    log_likelihood: float | Any
    log_likelihood_error: float | Any
    #: By how much the fitted rows flatter the log-likelihood.
    optimism: float | Any
    aic: float | Any
    c: float | Any
    #: It is that of ``log_z`` too.
    c_std_error: float | Any
    log_z: float | Any
    exact_log_z: float | Any
    n_data: int | Any
    n_noise: int | Any
    centre: Array | Any
    iterations: int | Any
    rows: str | Any
    effective_data: float | Any
    effective_noise: float | Any
    advice: str | Any
    #: What asym turned to, if its first choice gave no estimate.
    noise_used: str | Any
    start_used: Array | Any
    n_sets: int | Any
    #: The noise rows for each data row that bring every share to 5%.
    noise_needed: float | Any
    #: Where ten times the noise would take the estimate.
    estimate_more_noise: Array | Any
    #: How far those two can be trusted, in words.
    noise_note: str | Any
    #: Of each interval, with ``groups``.
    degrees_of_freedom: Array | Any
    #: What was taken off ``-c`` to give ``log_z``, where that mattered.
    log_z_bias: float | Any
    #: The rows that ``missing="drop"`` left out.
    n_dropped: int | Any


class VerifyResult(_Estimator):
    """The result of :func:`asym.verify`."""

    n_data: int | Any
    n_noise: int | Any
    predicted_mse: float | Any
    observed_mse: float | Any
    observed_error: float | Any
    ratio: float | Any
    coverage: float | Any
    replicates: int | Any
    failed: int | Any


class LadderResult(_Entry):
    """The result of :func:`asym.ladder`."""

    states: int | Any
    temperatures: Array | Any
    variance: float | Any
    variance_even: float | Any
    limit: float | Any
    error: float | Any
    enough_states: int | Any
    n_samples: int | Any
    n_total: int | Any
    mse: float | Any


class MbarResult(_Entry):
    """The result of :func:`asym.mbar`. The arrays follow ``states``."""

    states: list[str] | Any
    n_samples: Array | Any
    free_energy: Array | Any
    std_error: Array | Any
    inefficiency: Array | Any
    variance_share: Array | Any
    overlap: Array | Any
    #: The state whose free energy is zero.
    reference: str | Any
    weakest_link: list[str] | Any
    groups: list[list[str]] | Any
    #: With ``matrices=True``.
    covariance: Array | Any
    #: From each name to its value in each state.
    average: dict[str, Array] | Any
    average_error: dict[str, Array] | Any
    #: Its ``edges``, ``free_energy`` and ``std_error``.
    profile: dict[str, Any] | Any
    #: With ``budget``.
    n_next: Array | Any
    std_error_next: float | Any
    rows: str | Any


class SampleResult(_Entry):
    """The result of :func:`asym.sample`."""

    variables: list[str] | Any
    #: A row for each draw.
    draws: Array | Any
    log_z: float | Any
    log_z_error: float | Any


class EvaluateResult(_Inferences):
    """The result of :func:`asym.evaluate`. The arrays follow the rows."""

    #: Normalised.
    log_density: Array | Any
    #: For the fit of a table.
    log_ratio: Array | Any
    #: Of those, or for covariates alone of the mean.
    std_error: Array | Any
    lower: Array | Any
    upper: Array | Any
    #: With covariates. Several responses have a column each.
    mean: Array | Any
    mean_std_error: Array | Any
    mean_lower: Array | Any
    mean_upper: Array | Any
    #: With ``missing="drop"``, the number from one of each row that is left.
    row: Array | Any
    n_dropped: int | Any


class SelectResult(_Entry):
    """The result of :func:`asym.select`, with an entry for each fit."""

    fit: str | Any
    #: The log-likelihood less the optimism, and its difference from the best.
    criterion: float | Any
    difference: float | Any
    difference_error: float | Any
    log_likelihood: float | Any
    optimism: float | Any
    best: bool | Any
    #: Whether the data show that it is worse than the best.
    worse: bool | Any
    held_out: bool | Any
    #: ``"log-likelihood"``, or ``"objective"`` where log Z is out of reach.
    basis: str | Any
    verdict: str | Any
