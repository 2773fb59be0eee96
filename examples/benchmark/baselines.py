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
    values: Array = -0.5 * np.einsum("ij,ij->i", x, x) - 0.5 * DIM * np.log(2 * np.pi)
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


def replicates(n_data: str, count: str) -> Result:
    """NC fits of Laplacian ICA by L-BFGS-B from the truth, without standard errors."""
    from scipy.optimize import minimize
    from scipy.special import expit

    began = time.perf_counter()
    rng, n = np.random.default_rng(0), int(n_data)
    truth = np.append(np.eye(DIM).ravel(), TRUE_C)
    sign = np.repeat([1.0, -1.0], n)

    def cost(theta: Array, x: Array, log_noise: Array) -> tuple[float, Array]:
        s = x @ theta[:-1].reshape(DIM, DIM).T
        margin = sign * (theta[-1] - RATE * np.abs(s) @ np.ones(DIM) - log_noise)
        slope = -sign * expit(-margin) / n
        gradient = -RATE * (np.sign(s).T * slope) @ x
        return float(np.logaddexp(0, -margin).sum() / n), np.append(gradient.ravel(), slope.sum())

    errors = []
    for _ in range(int(count)):
        x = np.vstack([rng.laplace(scale=1 / RATE, size=(n, DIM)), rng.standard_normal((n, DIM))])
        found = minimize(cost, truth, args=(x, log_gaussian(x)), jac=True, method="L-BFGS-B")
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


JOBS: list[Callable[..., Result]] = [monte_carlo, replicates, sweep_points, logistic_regression, write_table]

if __name__ == "__main__":
    print(json.dumps({job.__name__: job for job in JOBS}[sys.argv[1]](*sys.argv[2:])))
