"""The marginal likelihood of a log-normal model of Engel's incomes, from emcee's chains and exactly.

Needs: pip install . emcee scipy
"""

from pathlib import Path

import emcee
import numpy as np
from numpy.typing import NDArray
from scipy import stats

import asym

Array = NDArray[np.float64]

income = np.log(np.loadtxt(Path(__file__).parent / "data" / "engel.csv", delimiter=",", skiprows=3))


def log_posterior(theta: Array) -> Array:
    """Of each row (mean, log variance), under a normal-inverse-gamma prior."""
    mean, variance = theta[:, :1], np.exp(theta[:, 1:])
    likelihood = stats.norm.logpdf(income, mean, np.sqrt(variance)).sum(axis=1)
    prior = stats.norm.logpdf(mean, 6, np.sqrt(10 * variance)) + stats.invgamma.logpdf(variance, 2) + theta[:, 1:]
    return np.asarray(likelihood + prior[:, 0])


np.random.seed(0)
sampler = emcee.EnsembleSampler(16, 2, log_posterior, vectorize=True)
sampler.run_mcmc(np.random.normal([6.8, -1.6], 0.01, (16, 2)), 1500)
found = asym.marginal_likelihood(asym.Posterior.from_emcee(sampler, discard=300))

exact = stats.multivariate_t(np.full(len(income), 6), (np.eye(len(income)) + 10) / 2, df=4).logpdf(income)
print(f"log Z = {found.log_z:.4f} ± {found.c_std_error:.4f}; exactly {exact:.4f}")
print(f"The {found.n_data} draws are worth {found.effective_data:.0f} independent ones.")
if abs(found.log_z - exact) > 4 * found.c_std_error:
    raise SystemExit("the estimate misses the exact value")
