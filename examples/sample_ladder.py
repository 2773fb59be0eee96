"""Samples a ladder from a standard normal to 1,000 Laplace sources: python3 sample_ladder.py states.csv

The model exp(-sqrt(2) sum |x|) has log Z = 1000 ln sqrt(2) = 346.57.
"""

import sys

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DIM, WARM_UP, STEPS = 1000, 100, 400
TEMPERATURES = np.array([0, 0.199, 0.373, 0.543, 0.705, 0.856, 1])


def energies(x: Array, t: Array) -> Array:
    """Each coordinate's part of -log p at temperature t. The noise has its normaliser, and the model has none."""
    return np.asarray((1 - t) * (x * x + np.log(2 * np.pi)) / 2 + t * np.sqrt(2) * np.abs(x))


def main(path: str) -> None:
    rng, t = np.random.default_rng(0), TEMPERATURES[:, None]
    x, rows = rng.standard_normal((len(t), DIM)), []
    for _ in range(WARM_UP + STEPS):
        proposal = x + 2 * rng.standard_normal(x.shape)
        x = np.where(rng.exponential(size=x.shape) > energies(proposal, t) - energies(x, t), proposal, x)
        rows += [[own, *energies(point, t).sum(axis=1)] for own, point in zip(TEMPERATURES, x, strict=True)]
    header = ",".join(["state", *(f"{own:g}" for own in TEMPERATURES)])
    np.savetxt(path, rows[WARM_UP * len(t) :], fmt="%g" + ",%.3f" * len(t), header=header, comments="")


if __name__ == "__main__":
    main(sys.argv[1])
