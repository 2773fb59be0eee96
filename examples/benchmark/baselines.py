"""What a researcher would write instead of asym, in vectorised NumPy and SciPy.

Usage: baselines.py JOB [ARGUMENT ...]. Prints JSON with the answer and the seconds that the job took,
imports excluded. Each job imports only what it needs, as its own script would.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Result = dict[str, Any]

DIM = 4
RATE = float(np.sqrt(2.0))
TRUE_C = -0.5 * DIM * float(np.log(2.0))


def log_gaussian(x: Array) -> Array:
    values: Array = -0.5 * np.einsum("ij,ij->i", x, x) - 0.5 * x.shape[1] * np.log(2 * np.pi)
    return values


def monte_carlo(draws: str) -> Result:
    """tr Sigma for NC on Laplacian ICA, in chunks that stay in the cache."""
    began = time.perf_counter()
    rng, chunk, size = np.random.default_rng(0), 5000, DIM * DIM + 1
    information, variance = np.zeros((size, size)), np.zeros((size, size))
    noise_moment = np.zeros((size, size))
    for _ in range(int(draws) // chunk):
        s = rng.laplace(scale=1 / RATE, size=(chunk, DIM))
        q = np.exp(TRUE_C - RATE * np.abs(s).sum(axis=1) - log_gaussian(s))
        w = 1 / (1 + q)
        psi = np.ones((chunk, size))
        psi[:, :-1] = (-RATE * np.sign(s)[:, :, None] * s[:, None, :]).reshape(chunk, -1)
        information += (psi.T * w) @ psi
        variance += (psi.T * w**2) @ psi
        noise_moment += (psi.T * (q * w**2)) @ psi
    information /= int(draws)
    mean = information[:, -1]
    middle = (variance + noise_moment) / int(draws) - 2 * np.outer(mean, mean)
    inverse = np.linalg.inv(information)
    return {"trace": float(np.trace(inverse @ middle @ inverse)), "seconds": time.perf_counter() - began}


def ica_truth(dim: int) -> Array:
    return np.append(np.eye(dim).ravel(), TRUE_C * dim / DIM)


def ica_cost(theta: Array, x: Array, log_noise: Array, sign: Array) -> tuple[float, Array]:
    from scipy.special import expit

    dim, n = x.shape[1], len(x) // 2
    s = x @ theta[:-1].reshape(dim, dim).T
    margin = sign * (theta[-1] - RATE * np.abs(s) @ np.ones(dim) - log_noise)
    slope = -sign * expit(-margin) / n
    gradient = -RATE * (np.sign(s).T * slope) @ x
    return float(np.logaddexp(0, -margin).sum() / n), np.append(gradient.ravel(), slope.sum())


def replicates(n_data: str, count: str) -> Result:
    """NC fits of Laplacian ICA by L-BFGS-B from the truth, without standard errors."""
    from scipy.optimize import minimize

    began = time.perf_counter()
    rng, n = np.random.default_rng(0), int(n_data)
    truth, sign = ica_truth(DIM), np.repeat([1.0, -1.0], n)
    errors = []
    for _ in range(int(count)):
        x = np.vstack([rng.laplace(scale=1 / RATE, size=(n, DIM)), rng.standard_normal((n, DIM))])
        found = minimize(ica_cost, truth, args=(x, log_gaussian(x), sign), jac=True, method="L-BFGS-B")
        errors.append(np.sum((found.x - truth) ** 2))
    return {
        "mse": float(np.mean(errors)),
        "error": float(np.std(errors, ddof=1) / np.sqrt(len(errors))),
        "seconds": time.perf_counter() - began,
    }


def sweep_points(points: str) -> Result:
    """The normalized NCE trace of gauss-var at each (theta, noise theta, gamma)."""
    from scipy import integrate, stats

    def trace(theta: float, noise_theta: float, gamma: float) -> float:
        data, noise = stats.norm(0, np.sqrt(theta)), stats.norm(0, np.sqrt(noise_theta))

        def integrand(x: float, power: int) -> float:
            p_d, p_n = data.pdf(x), noise.pdf(x)
            score = (x * x / theta - 1) / (2 * theta)
            return float(p_d * p_n / (p_n + gamma * p_d) * score**power) if p_d > 0 else 0.0

        mean, information = (integrate.quad(integrand, -np.inf, np.inf, args=(power,))[0] for power in (1, 2))
        return float(1 / information - (1 + gamma) * (mean / information) ** 2)

    began = time.perf_counter()
    return {"traces": [trace(*point) for point in json.loads(points)], "seconds": time.perf_counter() - began}


def logistic_regression(path: str) -> Result:
    """NCE on a table, as a logistic regression with an offset."""
    import pandas as pd
    from statsmodels.discrete.discrete_model import Logit

    began = time.perf_counter()
    table = pd.read_csv(path)
    is_data = (table.pop("source") == "data").to_numpy()
    offset = table.pop("log_ratio").to_numpy() + np.log(is_data.sum() / (~is_data).sum())
    design = np.column_stack([table.to_numpy(), np.ones(len(table))])
    found = Logit(is_data.astype(float), design, offset=offset).fit(disp=False)
    return {"estimate": found.params.tolist(), "std_error": found.bse.tolist(), "seconds": time.perf_counter() - began}


def write_table(path: str, rows: str) -> Result:
    """Twenty Gaussian means against standard normal noise, with nine significant digits."""
    rng, half = np.random.default_rng(0), int(rows) // 2
    with open(path, "w", encoding="utf-8") as file:
        print("source,log_ratio," + ",".join(f"s{k}" for k in range(1, 21)), file=file)
        for source, mean in (("data", np.linspace(-0.3, 0.3, 20)), ("noise", np.zeros(20))):
            x = mean + rng.standard_normal((half, 20))
            np.savetxt(file, np.column_stack([0.1 * x[:, 0], x]), fmt=source + ",%.9g" * 21)
    return {}


def write_arrays(path: str, rows: str, columns: str) -> Result:
    """Gaussian means against standard normal noise, one standard deviation away in all, at their true values."""
    rng, count, half = np.random.default_rng(0), int(columns), int(rows) // 2
    mean = np.full(count, count**-0.5)
    scores = rng.standard_normal((2 * half, count))
    scores[:half] += mean
    np.savez(path, source=np.repeat([1, 0], half), log_ratio=scores @ mean, score=scores)
    return {}


def sandwich(design: Array, chance: Array, is_data: NDArray[np.bool_]) -> list[float]:
    """NCE's standard errors, with each sample centred on its own mean. A.T @ A takes BLAS's symmetric product."""
    weighted = design * np.sqrt(chance * (1 - chance))[:, None]
    inverse = np.linalg.inv(weighted.T @ weighted)
    terms = design * (is_data - chance)[:, None]
    variance = np.zeros_like(inverse)
    for own in (terms[is_data], terms[~is_data]):
        own -= own.mean(axis=0)
        variance += own.T @ own * (len(own) / (len(own) - 1))
    return list(np.sqrt(np.einsum("ij,ij->i", inverse @ variance, inverse)))


def newton(path: str) -> Result:
    """NCE on a table with as many data rows as noise rows."""
    began = time.perf_counter()
    table = np.load(path)
    is_data, offset = table["source"] == 1, table["log_ratio"]
    design = np.column_stack([table["score"], np.ones(len(offset))])
    theta, decrement = np.zeros(design.shape[1]), np.inf
    while decrement > 1e-8:
        chance = 1 / (1 + np.exp(-offset - design @ theta))
        weighted, gradient = design * np.sqrt(chance * (1 - chance))[:, None], (is_data - chance) @ design
        step = np.linalg.solve(weighted.T @ weighted, gradient)
        theta, decrement = theta + step, step @ gradient
    errors = sandwich(design, 1 / (1 + np.exp(-offset - design @ theta)), is_data)
    return {"estimate": theta.tolist(), "std_error": errors, "seconds": time.perf_counter() - began}


def large_ica(dim: str, n_data: str) -> Result:
    """One NCE fit of Laplacian ICA by L-BFGS-B from the truth, with standard errors."""
    from scipy.optimize import minimize
    from scipy.special import expit

    began = time.perf_counter()
    rng, d, n = np.random.default_rng(0), int(dim), int(n_data)
    x = np.vstack([rng.laplace(scale=1 / RATE, size=(n, d)), rng.standard_normal((n, d))])
    log_noise, sign = log_gaussian(x), np.repeat([1.0, -1.0], n)
    found = minimize(ica_cost, ica_truth(d), args=(x, log_noise, sign), jac=True, method="L-BFGS-B").x
    s = x @ found[:-1].reshape(d, d).T
    design = np.column_stack([(-RATE * np.sign(s)[:, :, None] * x[:, None, :]).reshape(2 * n, -1), np.ones(2 * n)])
    errors = sandwich(design, expit(found[-1] - RATE * np.abs(s).sum(axis=1) - log_noise), sign > 0)
    return {"std_error": errors, "seconds": time.perf_counter() - began}


def write_lattice(path: str, side: str, rows: str) -> Result:
    """An open square lattice with coupling 0.35, by a Gibbs chain of its own for each row."""
    rng, width = np.random.default_rng(0), int(side)
    spins = np.zeros((width + 2, width + 2, int(rows)))
    spins[1:-1, 1:-1] = rng.choice([-1.0, 1.0], (width, width, int(rows)))
    for _, i, j in np.ndindex(150, width, width):
        field = 0.35 * (spins[i, j + 1] + spins[i + 2, j + 1] + spins[i + 1, j] + spins[i + 1, j + 2])
        spins[i + 1, j + 1] = np.where(rng.uniform(-1, 1, int(rows)) < np.tanh(field), 1.0, -1.0)
    np.save(path, np.ascontiguousarray(spins[1:-1, 1:-1].reshape(width * width, -1).T))
    return {}


def nodewise(path: str) -> Result:
    """A logistic regression of each unit on the others, averaged to symmetric weights, without errors."""
    from sklearn.linear_model import LogisticRegression

    began = time.perf_counter()
    x = np.load(path)
    weights = np.zeros((x.shape[1], x.shape[1]))
    for unit in range(x.shape[1]):
        found = LogisticRegression(C=np.inf).fit(np.delete(x, unit, axis=1), x[:, unit])
        weights[unit] = np.insert(found.coef_[0], unit, found.intercept_[0]) / 2
    estimate = ((weights + weights.T) / 2)[np.triu_indices(len(weights))]
    return {"estimate": estimate.tolist(), "seconds": time.perf_counter() - began}


def write_states(path: str, states: str, each: str) -> Result:
    """Harmonic states, one standard deviation apart."""
    rng, centres = np.random.default_rng(0), np.arange(float(states))
    x = np.repeat(centres, int(each)) + rng.standard_normal(len(centres) * int(each))
    np.savez(path, u_kn=(x - centres[:, None]) ** 2 / 2, N_k=np.full(len(centres), int(each)))
    return {}


def multistate(path: str, backend: str) -> Result:
    """pymbar with its default solver, and its errors."""
    if backend != "jax":
        # pymbar falls back on NumPy when this import fails.
        sys.modules["jax"] = None  # type: ignore[assignment]
    from pymbar import MBAR, mbar_solvers

    if backend != "jax":
        del sys.modules["jax"]
    if mbar_solvers.use_jit != (backend == "jax"):
        sys.exit(f"pymbar does not use {backend}")
    began = time.perf_counter()
    arrays = np.load(path)
    found = MBAR(arrays["u_kn"], arrays["N_k"]).compute_free_energy_differences()
    answer = {"free_energy": found["Delta_f"][0].tolist(), "std_error": found["dDelta_f"][0].tolist()}
    return {**answer, "seconds": time.perf_counter() - began}


def fast_multistate(path: str) -> Result:
    """FastMBAR on the processor, with its errors."""
    from FastMBAR import FastMBAR

    began = time.perf_counter()
    arrays = np.load(path)
    found = FastMBAR(arrays["u_kn"], arrays["N_k"], cuda=False)
    answer = {"free_energy": found.DeltaF[0].tolist(), "std_error": found.DeltaF_std[0].tolist()}
    return {**answer, "seconds": time.perf_counter() - began}


def write_sets(path: str) -> Result:
    """50,000 sets of a data row and ten noise rows, with twelve scores. R gets the same as plain doubles."""
    x = np.random.default_rng(0).standard_normal((50_000, 11, 12))
    x[:, 0] += np.linspace(-0.4, 0.4, 12)
    source, label, score = np.tile(np.eye(11)[0], 50_000), np.repeat(np.arange(50_000.0), 11), x.reshape(-1, 12)
    np.savez(path, source=source, set=label, score=score)
    np.column_stack([source, label, score]).tofile(path + ".bin")
    return {}


def conditional_logit(path: str) -> Result:
    """Newton's method with robust errors, for sets of any size whose rows stand together."""
    began = time.perf_counter()
    table = np.load(path)
    x, used = table["score"], table["source"]
    starts = np.flatnonzero(np.diff(table["set"], prepend=np.nan) != 0)
    sizes, theta, decrement = np.diff(starts, append=len(x)), np.zeros(x.shape[1]), np.inf
    while decrement > 1e-8:
        share = np.exp(x @ theta)
        share /= np.repeat(np.add.reduceat(share, starts), sizes)
        weighted = x * share[:, None]
        means = np.add.reduceat(weighted, starts)
        terms, inverse = x[used == 1] - means, np.linalg.inv(weighted.T @ x - means.T @ means)
        step = inverse @ terms.sum(axis=0)
        theta, decrement = theta + step, step @ terms.sum(axis=0)
    errors = np.sqrt(np.diag(inverse @ (terms.T @ terms) @ inverse))
    return {"estimate": theta.tolist(), "std_error": errors.tolist(), "seconds": time.perf_counter() - began}


def chain_grid(dim: str) -> Result:
    """The NCE trace over θ of the quartic chain, on 81 points a side over a range chosen by hand."""
    began, size = time.perf_counter(), int(dim)
    axis = np.linspace(-3.2, 3.2, 81)
    x = np.stack(np.meshgrid(*[axis] * size, indexing="ij"), axis=-1).reshape(-1, size)
    scores = chain_scores(x)
    log_data = scores[:, :3] @ np.array([1.0, 1.0, 0.6])
    total = np.exp(log_data).sum()
    weights = np.exp(log_data) / total
    log_ratio = log_data - np.log(total * (axis[1] - axis[0]) ** size) - log_matched_gaussian(x, weights)
    trace = nce_trace(scores, weights, log_ratio)
    return {"trace": trace, "seconds": time.perf_counter() - began}


def log_matched_gaussian(x: Array, weights: Array) -> Array:
    """The chain's mean is zero."""
    factor = np.linalg.cholesky((x.T * weights) @ x)
    values: Array = log_gaussian(x @ np.linalg.inv(factor).T) - np.log(np.diag(factor)).sum()
    return values


def chain_scores(x: Array) -> Array:
    squares = x * x
    sums = [squares.sum(axis=1), -(squares * squares).sum(axis=1), (x[:, 1:] * x[:, :-1]).sum(axis=1)]
    return np.column_stack([*sums, np.ones(len(x))])


def nce_trace(scores: Array, weights: Array, log_ratio: Array) -> float:
    """With as much noise as data, Σ = 𝓘⁻¹ − 2𝓘⁻¹mmᵀ𝓘⁻¹, whose second term touches c alone."""
    information = (scores.T * (weights / (1 + np.exp(log_ratio)))) @ scores
    return float(np.trace(np.linalg.inv(information)[:3, :3]))


def chain_nuts(dim: str, log_z: str) -> Result:
    """The same trace from 4 chains of NUTS, with its error from 40 batches. It is given log Z for nothing."""
    import jax
    from numpyro.infer import MCMC, NUTS

    def energy(x: Any) -> Any:
        return -((x**2).sum() - (x**4).sum() + 0.8 * (x[1:] * x[:-1]).sum())

    jax.config.update("jax_enable_x64", True)
    began = time.perf_counter()
    chains = MCMC(
        NUTS(potential_fn=energy),
        num_warmup=1000,
        num_samples=100_000,
        num_chains=4,
        chain_method="sequential",
        progress_bar=False,
    )
    chains.run(jax.random.PRNGKey(0), init_params=np.random.default_rng(0).normal(size=(4, int(dim))))
    x = np.asarray(chains.get_samples())
    scores = chain_scores(x)
    log_ratio = (
        scores[:, :3] @ np.array([1.0, 1.0, 0.8]) - float(log_z) - log_matched_gaussian(x, np.full(len(x), 1 / len(x)))
    )
    parts = [np.arange(len(x)), *np.split(np.arange(len(x)), 40)]
    whole, *batches = (nce_trace(scores[k], np.full(len(x[k]), 1 / len(x[k])), log_ratio[k]) for k in parts)
    return {"trace": whole, "error": float(np.std(batches, ddof=1) / 40**0.5), "seconds": time.perf_counter() - began}


def write_counts(path: str, rows: str) -> Result:
    """Poisson counts with a mean of about five, and eight covariates."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((int(rows), 8))
    y = rng.poisson(np.exp(1.5 + u @ np.linspace(-0.2, 0.2, 8)))
    header = ",".join(["y", *(f"u{k}" for k in range(8))])
    np.savetxt(path, np.column_stack([y, u]), fmt="%.6g", delimiter=",", header=header, comments="")
    return {}


def dispersed_counts(path: str) -> Result:
    """Conway-Maxwell-Poisson regression by Newton with robust errors. The sums stop at twice the largest count."""
    from scipy.special import gammaln

    began = time.perf_counter()
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    y, x = rows[:, 0], np.column_stack([np.ones(len(rows)), rows[:, 1:]])
    counts = np.arange(2 * y.max() + 1)
    minus_log = -gammaln(counts + 1)
    powers = np.column_stack([np.ones_like(counts), counts, minus_log, counts**2, counts * minus_log, minus_log**2])
    theta = np.r_[np.linalg.lstsq(x, np.log(y + 0.5))[0], 1.0]
    while True:
        logs = np.outer(x @ theta[:-1], counts) + theta[-1] * minus_log
        sums = np.exp(logs - logs.max(axis=1, keepdims=True)) @ powers
        a, b, aa, ab, bb = (sums[:, 1:] / sums[:, :1]).T
        scores = np.column_stack([x * (y - a)[:, None], -gammaln(y + 1) - b])
        cross = (ab - a * b) @ x
        inverse = np.linalg.inv(np.block([[(x.T * (aa - a * a)) @ x, cross[:, None]], [cross, np.sum(bb - b * b)]]))
        step = inverse @ scores.sum(axis=0)
        theta += step
        if step @ scores.sum(axis=0) < 1e-10:
            break
    errors = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    return {"estimate": theta.tolist(), "std_error": errors.tolist(), "seconds": time.perf_counter() - began}


def write_items(path: str) -> Result:
    """1,000 answers to 17 items of five levels, which share one factor."""
    rng = np.random.default_rng(0)
    latent = 0.7 * rng.standard_normal((1000, 1)) + 0.7 * rng.standard_normal((1000, 17))
    np.save(path, np.digitize(latent, [-1.2, -0.4, 0.4, 1.2]))
    return {}


def ordinal_network(path: str) -> Result:
    """Pseudo-likelihood by Newton with robust errors, from each item's dense array of rows, levels and scores."""
    from scipy.special import softmax

    began = time.perf_counter()
    x = np.load(path)
    (rows, items), levels, (first, second) = x.shape, np.arange(5), np.triu_indices(x.shape[1], 1)
    size, designs = 4 * items + len(first), []
    for item in range(items):
        design = np.zeros((rows, 5, size))
        design[:, 1:, 4 * item : 4 * item + 4] = np.eye(4)
        edges = np.flatnonzero((first == item) | (second == item))
        design[:, :, 4 * items + edges] = levels[:, None] * x[:, None, first[edges] + second[edges] - item]
        designs.append(design)
    theta = np.zeros(size)
    while True:
        scores, hessian = np.zeros((rows, size)), np.zeros((size, size))
        for item, design in enumerate(designs):
            chances = softmax(design @ theta, axis=1)
            centred = design - np.einsum("nl,nlp->np", chances, design)[:, None]
            scores += centred[np.arange(rows), x[:, item]]
            weighted = (centred * np.sqrt(chances)[:, :, None]).reshape(-1, size)
            hessian += weighted.T @ weighted
        step = np.linalg.solve(hessian, scores.sum(axis=0))
        theta += step
        if step @ scores.sum(axis=0) < 1e-10:
            break
    errors = np.linalg.norm(np.linalg.solve(hessian, scores.T), axis=1)
    return {"estimate": theta.tolist(), "std_error": errors.tolist(), "seconds": time.perf_counter() - began}


JOBS: list[Callable[..., Result]] = [
    monte_carlo,
    replicates,
    sweep_points,
    logistic_regression,
    write_table,
    write_arrays,
    newton,
    large_ica,
    write_lattice,
    nodewise,
    write_states,
    multistate,
    fast_multistate,
    write_sets,
    conditional_logit,
    chain_grid,
    chain_nuts,
    write_counts,
    dispersed_counts,
    write_items,
    ordinal_network,
]

if __name__ == "__main__":
    print(json.dumps({job.__name__: job for job in JOBS}[sys.argv[1]](*sys.argv[2:])))
