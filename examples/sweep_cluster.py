"""Runs a sweep in shards on a Dask cluster: a local one, or the one whose address is given."""

import sys
from typing import Any

import numpy as np
import pandas
from dask.distributed import Client
from numpy.typing import NDArray

import asym

SHARDS = 4


def statistics(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.column_stack([x[:, 0] ** 2, -(x[:, 0] ** 4)])


def run_shard(shard: int, model: asym.Model) -> Any:
    grid = {"a": (0.5, 3, 6), "gamma": [0.1, 1]}
    return asym.sweep(grid, model=model, nonlin="nce", shard=f"{shard}/{SHARDS}", threads=1).to_pandas()


if __name__ == "__main__":
    double_well = asym.Model.linear(statistics, {"a": 2, "b": 1}, dim=1)
    with Client(sys.argv[1]) if sys.argv[1:] else Client(n_workers=2, dashboard_address=None) as client:
        parts = client.gather(client.map(run_shard, range(1, SHARDS + 1), model=double_well))
    print(pandas.concat(parts, ignore_index=True)[["a", "gamma", "trace"]].to_string())
