"""The commands. ``asym COMMAND --help`` describes each keyword under the name of its flag."""

from __future__ import annotations

import pathlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from ._arrays import Array, from_alchemical, is_alchemical, is_path, to_states
from ._model import Model
from ._options import ModelOptions, Names, Options, Path, Rows, Support
from ._result import Result
from ._run import run

if TYPE_CHECKING:
    from typing_extensions import Unpack

Start = Literal["truth", "cold"]


def mse(*, n_data: float | None = None, matrices: bool = False, **options: Unpack[Options]) -> Result:
    """How accurate is each estimator? ``trace`` is N_d times its mean squared error.

    Args:
        n_data: Also give ``mse`` with this many data points.
        matrices: Also give ``I``, ``A``, ``A_gamma``, ``B`` and ``Sigma``.
        **options: What all commands share. The model is ``model``, a name or a :class:`Model`, with ``alpha``,
            ``dim``, ``mixing``, ``theta`` or ``weights``; or the formula ``log_density`` with ``param``, ``support``
            and ``integer``; or a ``table``. ``data`` are observations to fit first, with ``columns`` and ``rows``.
            The estimator is ``nonlin``, ``noise``, ``gamma``, ``normalized`` and ``loss``, and the computation is
            ``method``, ``draws``, ``seed`` and ``threads``.
    """
    return run("mse", {"n_data": n_data, "matrices": matrices}, options)


def compare(
    *,
    estimator: Names | None = None,
    n_data: float | None = None,
    plot: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """How far is each ``estimator`` from maximum likelihood? See ``efficiency``, and :func:`mse` for the options."""
    return run("compare", {"estimator": estimator, "n_data": n_data, "plot": plot}, options)


def gamma_opt(
    *,
    n_total: float | None = None,
    target_mse: float | None = None,
    data_cost: float | None = None,
    plot: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """How do I split my samples between data and noise? See ``gamma``, and :func:`mse` for the options.

    Args:
        n_total: Give ``n_data`` and ``n_noise`` for this budget, counted in noise points.
        target_mse: Give the cheapest that reach this error.
        data_cost: The price of a data point, in noise points.
    """
    own = {"n_total": n_total, "target_mse": target_mse, "data_cost": data_cost, "plot": plot}
    return run("gamma-opt", own, options)


def fit_g2(
    *,
    degree: int | None = None,
    q_max: float | None = None,
    plot: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """Which nonlinearity is best? The result can be given as ``nonlin``. See :func:`mse` for the options.

    Args:
        degree: That of the polynomial g2'(q).
        q_max: Points with a ratio above this get no weight.
    """
    return run("fit-g2", {"degree": degree, "q_max": q_max, "plot": plot}, options)


def noise_opt(
    *,
    family: Literal["gaussian", "gengauss", "model"] | None = None,
    with_gamma: bool = False,
    data_cost: float | None = None,
    plot: Path | None = None,
    grid: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """Which noise is best? See :func:`mse` for the options.

    Args:
        family: Search this family instead of all densities. The result's ``noise`` can then be given to :func:`fit`.
        with_gamma: Choose the ratio too, when a data point costs ``data_cost`` noise points.
        grid: Write both densities to this CSV file.
    """
    own = {"family": family, "with_gamma": with_gamma, "data_cost": data_cost, "plot": plot, "grid": grid}
    return run("noise-opt", own, options)


def fit(
    *,
    estimator: Names | None = None,
    n_data: float | None = None,
    start: Start | None = None,
    n_noise: float | Literal["auto"] | None = None,
    ridge: float | None = None,
    matrices: bool = False,
    plot: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """What is the estimate, from ``data``, a ``table``, or ``n_data`` simulated points?

    See ``estimate``, ``std_error`` and ``log_z``, and :func:`mse` for the options.

    Args:
        estimator: ``"ml"``, ``"score-matching"``, ``"pseudo-likelihood"``, or any nonlinearity.
        start: Where a fit to simulated data starts.
        n_noise: The size of the noise sample. With ``data`` and no ``gamma``, the default is ``"auto"``: enough to
            leave the noise a few per cent of each variance.
        ridge: Subtract this times the squared parameters, halved, from the summed objective.
        matrices: Also give ``covariance``.
    """
    if n_noise is None and options.get("data") is not None and options.get("gamma") is None:
        n_noise = "auto"
    own = {"estimator": estimator, "n_data": n_data, "start": start, "n_noise": n_noise, "ridge": ridge}
    return run("fit", {**own, "matrices": matrices, "plot": plot}, options)


def marginal_likelihood(
    draws: Any,
    log_posterior: Callable[[Array], Any],
    *,
    vectorized: bool = True,
    support: Support | None = None,
    noise: Any = None,
    n_noise: float | None = None,
    rows: Rows = "chains",
    seed: int | None = None,
    threads: int | None = None,
) -> Result:
    """The log marginal likelihood ``log_z`` and its error ``c_std_error``, by bridge sampling.

    Args:
        draws: From the posterior, without the warm-up: (chain, draw, variable), or rows in the order of drawing.
            For emcee that is ``sampler.get_chain(discard=...).swapaxes(0, 1)``.
        log_posterior: The log-likelihood plus the log-prior, with all their constants, of an (n, d) array.
        vectorized: If false, ``log_posterior`` takes one point.
        support: ``(low, high)`` for all variables or for each. ``log_posterior`` is never called outside it.
        noise: The proposal. The default is a Gaussian that is matched to the draws by cross-fitting.
        n_noise: The draws from the proposal, as many as ``draws`` by default.
        rows: The errors hold for chains, unless this is ``"independent"``.
    """

    def log_density(_: Array, points: Array) -> Any:
        return log_posterior(points) if vectorized else [log_posterior(point) for point in points]

    model = Model(log_density, support=support)
    model._definition.label = "posterior"
    shared = {"model": model, "data": draws, "noise": noise, "rows": rows, "seed": seed, "threads": threads}
    return run("fit", {"n_noise": n_noise}, shared)


def verify(
    *,
    estimator: Names | None = None,
    n_data: float | Sequence[float] | None = None,
    replicates: int | None = None,
    start: Start | None = None,
    plot: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """Do ``replicates`` real fits at each ``n_data`` match the prediction? See :func:`mse` for the options."""
    own = {"estimator": estimator, "n_data": n_data, "replicates": replicates, "start": start, "plot": plot}
    return run("verify", own, options)


def sweep(
    vary: Mapping[str, str | Sequence[float | str] | Array] | Names,
    *,
    estimator: Names | None = None,
    shard: tuple[int, int] | str | None = None,
    n_data: float | None = None,
    plot: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """How does the error move over a grid of settings? See :func:`mse` for the options.

    Args:
        vary: Such as ``{"alpha": (0.6, 1.8, 7), "gamma": (0.1, 10, 3, "log")}``: from, to and the count. A list or
            an array holds the values themselves, evenly spaced on a linear or a log scale.
        shard: ``(k, n)`` computes slice k of n, counted from one.
    """
    own = {"vary": vary, "estimator": estimator, "shard": shard, "n_data": n_data, "plot": plot}
    return run("sweep", own, options)


def ladder(
    *,
    states: int | Sequence[int] | None = None,
    temperatures: Sequence[float] | Array | None = None,
    target_mse: float | None = None,
    plot: Path | None = None,
    **options: Unpack[ModelOptions],
) -> Result:
    """How many states between the noise and the model, and where? See :func:`mse` for the model and the noise.

    Args:
        states: Numbers of states, each placed at its best ``temperatures``.
        temperatures: One ladder's own, from 0 to 1.
        target_mse: Give ``n_samples``, the samples of each state that bring the variance of log Z down to this.
    """
    own = {"states": states, "temperatures": temperatures, "target_mse": target_mse, "plot": plot}
    return run("ladder", own, options)


def mbar(
    u_kn: Any = None,
    N_k: Any = None,
    *,
    table: Any = None,
    columns: str | Sequence[str | int] | None = None,
    rows: Rows | None = None,
    plot: Path | None = None,
    threads: int | None = None,
) -> Result:
    """What is each state's normaliser, from samples of all? See ``free_energy`` and ``std_error``.

    Args:
        u_kn: pymbar's reduced energies, with a row for each state and the samples in the order of their states.
            Without ``N_k`` it is taken for ``table``.
        N_k: The number of samples from each state.
        table: alchemlyb's ``u_nk`` or a list of them, a data frame with a column ``state``, or a file.
        columns: The states to use, by name or by number from one.
        rows: What the order of each state's samples means.
    """
    if (u_kn is None) == (table is None) or (u_kn is None and N_k is not None):
        raise ValueError("give either u_kn and N_k, or a table")
    table = u_kn if table is None else table
    states = to_states(u_kn, N_k) if N_k is not None else from_alchemical(table) if is_alchemical(table) else None
    if states is None and not (is_path(table) or hasattr(table, "columns") or isinstance(table, Mapping)):
        raise ValueError("u_kn needs N_k, the number of samples from each state")
    own = {"table": table if states is None else "<u_kn>", "columns": columns, "rows": rows, "plot": plot}
    return run("mbar", own, {"threads": threads}, states)


def figures(
    out: Path = "figures", *, quick: bool = False, seed: int | None = None, threads: int | None = None
) -> list[pathlib.Path]:
    """Draw the paper's Figures 1 to 3 into the folder ``out``, and return the files."""
    run("figures", {"out": out, "quick": quick}, {"seed": seed, "threads": threads})
    return [pathlib.Path(out, f"figure{k}.{ending}") for k in (1, 2, 3) for ending in ("svg", "png", "csv")]
