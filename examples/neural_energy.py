"""A small neural energy model in JAX: fit it, choose its noise, and fit again.

Needs: pip install . jax
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import asym


def log_density(params: dict[str, Any], x: Any) -> Any:
    """A Gaussian times one layer of softplus units, which is a restricted Boltzmann machine's margin."""
    hidden = jax.nn.softplus(x @ params["weights"] + params["biases"])
    return hidden.sum() + x @ params["shift"] - jnp.sum(params["precision"] * x**2) / 2


# Four overlapping clusters, which two hidden units can express.
rng = np.random.default_rng(0)
data = (rng.random((5000, 2)) < [0.4, 0.6]) @ np.array([[3.5, 1.0], [-1.0, 3.0]]) + rng.standard_normal((5000, 2))

start = {"weights": 2 * np.eye(2), "biases": np.full(2, -2.0), "shift": np.zeros(2), "precision": np.ones(2)}
model = asym.Model.from_jax(log_density, start)

choice = asym.noise_opt(model=model, data=data, nonlin="nce", family="gengauss", loss="kl")
print(choice, end="\n\n")
fit = asym.fit(model=model, data=data, noise=choice.noise)
print(fit, end="\n\n")
print("weights:", model.unflatten(fit.estimate)["weights"].round(2).tolist())
