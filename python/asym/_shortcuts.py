"""The functions whose arguments are not simply a command's flags."""

from __future__ import annotations

import pathlib
from collections.abc import Mapping
from typing import Any

from ._arrays import is_path
from ._result import Result
from ._results import MbarResult
from ._run import run
from ._states import chosen_states, from_alchemical, is_alchemical, to_states
from ._types import Names, Path, Rows


def mbar(
    u_kn: Any = None,
    N_k: Any = None,
    *,
    table: Any = None,
    columns: Names | None = None,
    rows: Rows | None = None,
    plot: Path | None = None,
    threads: int | None = None,
) -> MbarResult:
    """What is each state's normaliser, from samples of all? See ``free_energy`` and ``std_error``.

    Args:
        u_kn: pymbar's reduced energies, with a row for each state and the samples in the order of their states.
            Without ``N_k`` it is taken for ``table``.
        N_k: The number of samples from each state.
        table: alchemlyb's ``u_nk`` or a list of them, a data frame with a column ``state``, or a file.
        columns: The states to use, by name or by number from one. Those of ``u_kn`` are named "0", "1" and so on.
        rows: What the order of each state's samples means.
    """
    if (u_kn is None) == (table is None) or (u_kn is None and N_k is not None):
        raise ValueError("give either u_kn and N_k, or a table")
    table = u_kn if table is None else table
    states = to_states(u_kn, N_k) if N_k is not None else from_alchemical(table) if is_alchemical(table) else None
    if states is None and not (is_path(table) or hasattr(table, "columns") or isinstance(table, Mapping)):
        raise ValueError("u_kn needs N_k, the number of samples from each state")
    if states is not None or not is_path(table):
        columns = chosen_states(
            columns, states[0] if states else [str(name) for name in getattr(table, "columns", table)]
        )
    options = {"table": table if states is None else "<u_kn>", "columns": columns, "rows": rows, "plot": plot}
    return run("mbar", MbarResult, {**options, "threads": threads}, states)


def figures(
    out: Path = "figures", *, quick: bool = False, seed: int | None = None, threads: int | None = None
) -> list[pathlib.Path]:
    """Draw the paper's Figures 1 to 3 into the folder ``out``, and return the files."""
    run("figures", Result, {"out": out, "quick": quick, "seed": seed, "threads": threads})
    return [pathlib.Path(out, f"figure{k}.{ending}") for k in (1, 2, 3) for ending in ("svg", "png", "csv")]
