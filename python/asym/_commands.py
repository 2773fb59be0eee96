"""The commands, which ``python/write_commands.py`` writes from the library's options. Change those."""

from __future__ import annotations

from typing import Literal

from . import _results
from ._model import Model
from ._run import run
from ._types import (
    Axes,
    Column,
    Distribution,
    Fit,
    Fits,
    Formulas,
    Names,
    Nonlinearities,
    Numbers,
    Parameters,
    Path,
    Samples,
    Support,
)


def mse(
    *,
    n_data: float | None = None,
    matrices: bool = False,
    ridge: float | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.MseResult:
    """How accurate is this estimator?

    Args:
        n_data: Also give the error with this many data points.
        matrices: Also give I, A, A_gamma, B and Sigma.
        ridge: With data=, plan for a fit under this ridge.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.mse(nonlin="nc", alpha=1)
        asym.mse(log_density="-a*x^4 + b*x^2", param={"a": 1, "b": 2}, n_data=5000)
    """
    return run("mse", _results.MseResult, locals())


def compare(
    *,
    n_data: float | None = None,
    target_mse: float | None = None,
    plot: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    estimator: Names | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.CompareResult:
    """How far is it from maximum likelihood, and would another method do better?

    Args:
        n_data: Also give the error with this many data points.
        target_mse: Also give the data points that bring the error down to this.
        plot: Draw efficiency against gamma, as SVG or PNG.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        estimator: Any of ranking, ml, score-matching, pseudo-likelihood and the values of nonlin=.
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.compare(alpha=4)
        asym.compare(log_density="a*x^2 - b*x^4", param={"a": 2, "b": 1}, loss="kl")
    """
    return run("compare", _results.CompareResult, locals())


def gamma_opt(
    *,
    n_total: float | None = None,
    target_mse: float | None = None,
    data_cost: float | None = None,
    ridge: float | None = None,
    estimator: Names | None = None,
    plot: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.GammaOptResult:
    """How do I split my samples between data and noise?

    Args:
        n_total: Give the sample sizes for this budget, counted in noise points.
        target_mse: Give the cheapest sample sizes that reach this mean squared error.
        data_cost: The price of a data point, in noise points [default: 1].
        ridge: With data=, plan for a fit under this ridge.
        estimator: ranking, for the best whole number of noise points, and the values of nonlin=.
        plot: Draw the error against gamma, as SVG or PNG.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.gamma_opt()
        asym.gamma_opt(nonlin="nce", target_mse=0.001, data_cost=20)
    """
    return run("gamma-opt", _results.GammaOptResult, locals())


def fit_g2(
    *,
    degree: int | None = None,
    q_max: float | None = None,
    plot: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.FitG2Result:
    """Which nonlinearity is best?

    Args:
        degree: The degree of the polynomial g2'(q), up to 32 [default: 6].
        q_max: Points with a ratio q above this get no weight [default: 10].
        plot: Draw the fitted curve, as SVG or PNG.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.fit_g2()
        asym.fit_g2(alpha=3, degree=8)
    """
    return run("fit-g2", _results.FitG2Result, locals())


def noise_opt(
    *,
    family: Literal["gaussian", "gengauss", "model"] | None = None,
    with_gamma: bool = False,
    data_cost: float | None = None,
    ridge: float | None = None,
    plot: Path | None = None,
    grid: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.NoiseOptResult:
    """Which noise is best?

    Args:
        family: Search this family, for any nonlinearity, instead of all densities.
        with_gamma: Choose gamma too, for a fixed budget.
        data_cost: With with_gamma=, the price of a data point in noise points [default: 1].
        ridge: With data=, plan for a fit under this ridge.
        plot: Draw the data density and the best noise, as SVG or PNG.
        grid: Write both densities on a grid, as CSV.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.noise_opt(model="gauss-var", nonlin="nce")
        asym.noise_opt(nonlin="nc", family="gengauss")
    """
    return run("noise-opt", _results.NoiseOptResult, locals())


def fit(
    *,
    n_data: float | None = None,
    start: Literal["truth", "cold"] | None = None,
    n_noise: float | Literal["auto"] | None = None,
    ridge: float | None = None,
    matrices: bool = False,
    likelihood: bool = False,
    save: Path | None = None,
    plot: Path | None = None,
    level: float | None = None,
    derive: Formulas | None = None,
    test: Formulas | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    estimator: Names | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.FitResult:
    """What is the estimate, from observations, a table or simulated data?

    Args:
        n_data: Simulate this many data points from the model.
        start: Where a fit to simulated data starts [default: truth].
        n_noise: The number of noise points, in place of gamma=. auto adds noise until its share of each variance is at
            most 5%, or for the work of about twenty fits. With data= and no gamma=, the default is "auto".
        ridge: Subtract L·|theta|²/2 from the summed objective, for separated cells and redundant parameters. c is not
            penalised.
        matrices: Also give the covariance matrix of the estimate.
        likelihood: Give the log-likelihood even if log Z must be sampled, and the optimism for any number of
            parameters.
        save: Save the fit as JSON, for fitted=, evaluate and select.
        plot: Draw the fitted density or mean over the data, or else the estimates, as SVG or PNG.
        level: The level of every interval [default: 0.95].
        derive: Also give this function of the parameters, with its interval.
        test: Test equations in the parameters together, as in a=0,b=2*g.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        estimator: Any of ranking, ml, score-matching, pseudo-likelihood and the values of nonlin=.
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.fit(data=waits, log_density="-rate*x", param={"rate": 1}, support=(0, None))
        asym.fit(model="gauss-var", theta=3, n_data=1000, gamma=0.1)
    """
    return run("fit", _results.FitResult, locals())


def evaluate(
    fitted: Fit,
    *,
    data: Samples | None = None,
    design: Samples | None = None,
    table: Samples | None = None,
    columns: Names | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    level: float | None = None,
    derive: Formulas | None = None,
    test: Formulas | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.EvaluateResult:
    """What does a saved fit say of new rows, and what follows from its estimate?

    Args:
        fitted: The saved fit.
        data: Rows whose normalised log-density is wanted. With covariates they get their mean too, and need no
            response. An array, a data frame or a file; three axes are (chain, draw, variable).
        design: Rows of covariates whose mean alone is wanted.
        table: Rows whose log-ratio is wanted, for the fit of a table. They need only its scores. A data frame or a dict
            will do.
        columns: The variables of data=, by name or by number from 1 [default: those of the fit].
        missing: What to do with an empty cell in a column that is used [default: refuse].
        level: The level of every interval [default: 0.95].
        derive: Also give this function of the parameters, with its interval.
        test: Test equations in the parameters together, as in a=0,b=2*g.
        draws: For a model that is too large to integrate, the draws behind log Z [default: up to 262144].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.evaluate(fits[0], data=[0.5, 2], derive={"mean": "1/b"})
    """
    return run("evaluate", _results.EvaluateResult, locals())


def select(
    fits: Fits,
    *,
    data: Samples | None = None,
    table: Samples | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    plot: Path | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.SelectResult:
    """Which of these fits is better, or can the data not tell?

    Args:
        fits: Two saved fits or more.
        data: The observations that were fitted, or new ones. An array, a data frame or a file; three axes are (chain,
            draw, variable).
        table: The table that was fitted, or a new one. A data frame or a dict will do.
        columns: The variables of data=, by name or by number from 1 [default: those of the fits].
        rows: What the order of the rows means [default: as in the fits].
        missing: What to do with an empty cell in a column that is used [default: refuse].
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        plot: Draw each difference from the best with its error, as SVG or PNG.
        draws: For a model that is too large to integrate, the draws behind log Z [default: up to 262144].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.select(fits, data=waits)
    """
    return run("select", _results.SelectResult, locals())


def verify(
    *,
    n_data: Numbers | None = None,
    replicates: int | None = None,
    start: Literal["truth", "cold"] | None = None,
    plot: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    estimator: Names | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.VerifyResult:
    """Do real fits match the prediction?

    Args:
        n_data: The sizes of the data sample [default: 10000].
        replicates: Fits at each size [default: 200].
        start: Where each fit starts [default: truth].
        plot: Draw predicted and observed error against the sample size, as SVG or PNG.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        estimator: Any of ranking, ml, score-matching, pseudo-likelihood and the values of nonlin=.
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.verify(nonlin=["nc", "invis"], n_data=[1000, 4000], replicates=100)
    """
    return run("verify", _results.VerifyResult, locals())


def sweep(
    vary: Axes,
    *,
    shard: tuple[int, int] | str | None = None,
    n_data: float | None = None,
    plot: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    nonlin: Nonlinearities | None = None,
    noise: Distribution | None = None,
    gamma: float | None = None,
    normalized: bool = False,
    loss: str | None = None,
    estimator: Names | None = None,
    method: Literal["auto", "quad", "mc"] | None = None,
    draws: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.SweepResult:
    """How does the error move over a grid of settings?

    Args:
        vary: A range or a list of values of alpha, dim, theta, gamma, noise.KEY or a parameter. Several make a grid;
            the last one moves fastest. A tuple is a range, and a list holds the values themselves.
        shard: Compute slice K of N, counted from 1. As text or CSV, the slices concatenate to the whole.
        n_data: Also give the error with this many data points.
        plot: Draw lines for one varied value or a heat map for two, as SVG or PNG.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        nonlin: Any of is, po, nc, invpo, invis, nce, power:A and fitted:FILE. Or a result of :func:`fit_g2`.
        noise: gaussian[:scale=S], gaussian:mean=M,sd=S, gengauss:shape=B,scale=S, model:theta=T, data, optimal,
            uniform, independent, autoregressive, poisson, negbin, learned, regression, matched [default: gaussian;
            independent for binary models, poisson for counts, matched on a circle, a sphere or a simplex,
            autoregressive for items, regression with covariates]. Or a distribution of SciPy, NumPyro or PyTorch.
        gamma: The ratio of data points to noise points [default: 1].
        normalized: Normalise the model exactly, with no parameter c (Corollary 2).
        loss: What a trace measures: mse (all parameters and c), theta (all but c), kl (N_d x the KL divergence, which
            has no units) or only:NAME,... [default: mse; theta in compare, and beside an estimator that gives no c].
        estimator: Any of ranking, ml, score-matching, pseudo-likelihood and the values of nonlin=.
        method: How to integrate [default: auto].
        draws: Monte Carlo draws, which imply that method= [default: 1e6, or up to 262144 for a model that is too large
            to integrate].
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.sweep({"alpha": (0.6, 1.8, 7), "gamma": (0.1, 10, 3, "log")}, nonlin="nc")
        asym.sweep({"gamma": [1, 2, 7]}, nonlin="nc")
    """
    return run("sweep", _results.SweepResult, locals())


def ladder(
    *,
    states: Numbers | None = None,
    temperatures: Numbers | None = None,
    target_mse: float | None = None,
    noise: Distribution | None = None,
    plot: Path | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.LadderResult:
    """How many states between noise and model, and where?

    Args:
        states: Numbers of states, each placed at its best temperatures [default: a few].
        temperatures: Your own temperatures, rising from 0, the noise, to 1, the model.
        target_mse: Give the samples of each state that bring the variance of log Z down to this.
        noise: The density at temperature 0, named as in mse [default: gaussian; independent for binary models, poisson
            for counts]. Or a distribution of SciPy, NumPyro or PyTorch.
        plot: Draw the variance against the number of states, as SVG or PNG.
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.ladder(alpha=1, dim=1000)
        asym.ladder(model="gauss-mean", noise="model:theta=8", states=[2, 5], target_mse=0.001)
    """
    return run("ladder", _results.LadderResult, locals())


def sample(
    *,
    n_data: float | None = None,
    draws: float | None = None,
    model: str | Model | _results.FitResult | None = None,
    alpha: float | None = None,
    dim: int | None = None,
    mixing: Samples | None = None,
    theta: float | None = None,
    weights: Samples | None = None,
    log_density: str | None = None,
    param: Parameters | None = None,
    support: Support | Names | None = None,
    integer: bool = False,
    table: Samples | None = None,
    data: Samples | None = None,
    fitted: Fit | None = None,
    columns: Names | None = None,
    rows: Literal["auto", "independent", "chains", "coupled"] | None = None,
    given: Names | Samples | None = None,
    linear: Formulas | None = None,
    design: Samples | None = None,
    terms: str | None = None,
    missing: Literal["refuse", "drop"] | None = None,
    source: Column | None = None,
    offset: Column | None = None,
    log_noise: Column | None = None,
    categories: Names | None = None,
    sets: Column | None = None,
    groups: Column | None = None,
    row_weights: Column | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> _results.SampleResult:
    """What do draws from the model look like, and what is its log Z?

    Args:
        n_data: The number of draws [default: 1000, or one for each row of covariates].
        draws: For a model that is too large to integrate, the draws behind log Z and the weights of its modes [default:
            up to 262144].
        model: The model [default: ica]. A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit.
        alpha: ICA: the sources' shape; 1 is Laplace, 2 is Gauss [default: 1].
        dim: ICA: the dimension; up to 32 for matrices, sampling and fits [default: 4].
        mixing: ICA: identity, random, or the mixing matrix [default: identity].
        theta: gauss-*: the true parameter [default: 1 for gauss-var, else 0].
        weights: boltzmann: the symmetric weights, biases on the diagonal; up to 128 units. data= needs none.
        log_density: Your own model, as a formula in x, or in x1, x2, ... or the names of the columns of data=; @FILE
            reads it from a file.
        param: The formula's parameters with their true values, or with data= their start.
        support: The formula's support, once for all variables or once for each: an interval, or circle for an angle.
            With sphere or simplex, all are a unit vector or shares [default: unbounded].
        integer: The formula's variables are whole numbers within support=.
        table: Your own model, as samples with the columns source, log_ratio and scores (CSV, .npy or .npz). A data
            frame or a dict will do.
        data: Observations to fit, one a row; - is standard input. Other commands fit them first, and answer at the
            estimate. An array, a data frame or a file; three axes are (chain, draw, variable).
        fitted: The model of a saved fit, at its estimate.
        columns: The variables of data= or the scores of table=, by name or by number from 1; '' for no scores [default:
            all].
        rows: What the order of the rows of table= or data= means [default: auto].
        given: These columns of data= are covariates, and the model is the density of the others given them. Or their
            values, as an array or a data frame.
        linear: NAME in the formula is an intercept plus a coefficient for each term, as in 'eta: a*b + log(c)'. Their
            columns are given. A dict will do.
        design: Rows of covariates, for a prediction at param=. Each is equally likely.
        terms: The scores of table=, as in a + a:b + log(c) + factor(d) + spline(e, 4).
        missing: What to do with an empty cell in a column that is used [default: refuse].
        source: The column of table= that tells data (1, TRUE, case, used, or VALUE) from noise. With it, log_ratio is
            zero unless it is given.
        offset: The column of table= that stands for log_ratio, and so is added to the scores.
        log_noise: The column of table= with the log of the density that drew the noise, or log Q. It is subtracted.
        categories: Columns with text or codes. Each level but the first, or but LEVEL, gets a coefficient.
        sets: Rows of table= with the same labels here are data rows and their own noise rows. It implies the estimator
            ranking.
        groups: Rows of table= or data= with one label here may depend on each other.
        row_weights: Importance or sampling weights of the rows of table= or data=, not counts.
        seed: The seed, which on one platform decides every random result [default: 2010].
        threads: Threads [default: all cores].

    Examples:
        asym.sample(log_density="a*x^2 - x^4", param={"a": 2}, n_data=500)
    """
    return run("sample", _results.SampleResult, locals())
