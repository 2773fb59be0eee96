"""Writes a table for `asym --table`: python3 examples/export_table.py table.npz (or table.csv)

The model is log p(x) = a x + b x^2 at a = 0, b = -1/2, against Gaussian noise of standard deviation 2.
Replace the three functions with your own. In PyTorch or JAX, `scores` is vmap(grad(log_model)).
If you fit the noise, use other draws than the data rows: the same ones would bias log Z.
"""

import sys

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def log_model(x: Array) -> Array:
    """Unnormalised: asym estimates the constant from the noise rows."""
    return -0.5 * x**2


def scores(x: Array) -> dict[str, Array]:
    """The derivative of log_model in each parameter."""
    return {"a": x, "b": x**2}


def log_noise(x: Array) -> Array:
    return -0.5 * (x / 2) ** 2 - float(np.log(2 * np.sqrt(2 * np.pi)))


def main(path: str, rows: int = 500) -> None:
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.normal(0, 1, rows), rng.normal(0, 2, rows)])
    source = np.repeat(["data", "noise"], rows)
    columns = {"log_ratio": log_model(x) - log_noise(x)} | scores(x)
    if path.endswith(".npz"):
        np.savez(path, allow_pickle=False, source=source, **columns)
        return
    with open(path, "w", encoding="utf-8") as file:
        print("source", *columns, sep=",", file=file)
        for label, *values in zip(source, *columns.values(), strict=True):
            print(label, *(f"{value:.9g}" for value in values), sep=",", file=file)


if __name__ == "__main__":
    main(sys.argv[1])
