"""Runs and draws the grid of Chehab, Gramfort and Hyvärinen (UAI 2022): python3 examples/noise_study.py FOLDER

For three Gaussian models, NCE's error over the true parameter, the noise's parameter and gamma: 244,155
points. Writes one CSV for each model, and study.png. Needs matplotlib, and asym on the PATH.
"""

import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

GAMMA = "gamma=1/99:99:41:log"
GRIDS = {
    "gauss-mean": ("theta=-5:5:21", "noise.theta=-10:10:82"),
    "gauss-var": ("theta=0.1:10:21:log", "noise.theta=0.001:100:82:log"),
    "gauss-corr": ("theta=-0.9:0.9:31", "noise.theta=-0.99:0.99:81"),
}


def sweep(model: str, path: Path) -> None:
    command = ["asym", "sweep", "--model", model, "--normalized", "--nonlin", "nce", "--format", "csv"]
    with path.open("w", encoding="utf-8") as file:
        subprocess.run(command + [f"--vary={axis}" for axis in (*GRIDS[model], GAMMA)], stdout=file, check=True)


def draw(model: str, path: Path, upper: Axes, lower: Axes) -> None:
    rows = np.genfromtxt(path, delimiter=",", names=True, usecols=range(6), encoding="utf-8")
    theta, noise, gamma = (np.unique(rows[name]) for name in ("theta", "noisetheta", "gamma"))
    trace = rows["trace"].reshape(len(theta), len(noise), len(gamma))

    # At gamma = 1, each true parameter's error against its own best.
    middle = trace[:, :, len(gamma) // 2]
    excess = middle / middle.min(axis=1, keepdims=True)
    mesh = upper.pcolormesh(theta, noise, excess.T, norm=LogNorm(1, 10), shading="nearest")
    upper.plot(theta, theta, color="white", linestyle="--")
    upper.plot(theta, noise[middle.argmin(axis=1)], "o", color="#E69F00", markersize=3)
    upper.set(title=model, xlabel="true θ", ylabel="noise θ (dots: best; dashes: the data's)")
    plt.colorbar(mesh, ax=upper, label="MSE over the best MSE, at γ = 1", extend="max")

    budget_error = (trace * (1 + 1 / gamma)).reshape(len(theta), -1)
    best_gamma = gamma[budget_error.argmin(axis=1) % len(gamma)]
    lower.plot(theta, 1 / (1 + best_gamma), "o-", color="#0072B2", markersize=3)
    lower.set(xlabel="true θ", ylabel="best share of noise in the budget", ylim=(0, 1))
    if GRIDS[model][0].endswith(":log"):
        upper.set(xscale="log", yscale="log", xlim=(theta[0], theta[-1]), ylim=(noise[0], noise[-1]))
        lower.set(xscale="log")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    for model in GRIDS:
        sweep(model, folder / f"{model}.csv")
    print(f"computed in {time.perf_counter() - began:.1f} s")
    figure, axes = plt.subplots(2, len(GRIDS), figsize=(14, 7), layout="constrained", height_ratios=[3, 2])
    for column, model in enumerate(GRIDS):
        draw(model, folder / f"{model}.csv", axes[0, column], axes[1, column])
    figure.savefig(folder / "study.png", dpi=120)
    print(folder / "study.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
