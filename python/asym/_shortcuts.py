"""The functions whose arguments are not simply a command's flags."""

from __future__ import annotations

import json
import pathlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _native
from ._arrays import is_path
from ._model import Model
from ._result import Result
from ._results import FitResult, MbarResult
from ._run import run
from ._spaces import Space
from ._states import chosen_states, from_alchemical, is_alchemical, state_name, to_states
from ._types import Names, Path, Rows


def mbar(
    u_kn: Any = None,
    N_k: Any = None,
    *,
    table: Any = None,
    columns: Names | None = None,
    rows: Rows | None = None,
    time: Any = None,
    discard: int | None = None,
    reference: str | float | tuple[float, ...] | None = None,
    average: Names | Mapping[str, Any] | None = None,
    profile: str | tuple[Any, float, float, int] | None = None,
    at: str | float | tuple[float, ...] | None = None,
    matrices: bool = False,
    budget: float | None = None,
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
        rows: What the order of each state's samples means. Replica exchange is recognised.
        time: When each sample of ``u_kn`` was drawn, if the states share a clock but not their counts.
        discard: Drop this many samples from the start of each chain, as equilibration.
        reference: The state whose free energy is zero, by name. The default is the first.
        average: Columns of the table, or a mapping from a name to a value for each sample, to average in every state.
        profile: (column or values, low, high, bins), for the free energy along it.
        at: The state of that profile, by name. The default is the sole one without samples, or else the first.
        matrices: Also give the ``covariance`` of the free energies.
        budget: Say where this many further samples lower the last state's error most: see ``n_next``.
    """
    if (u_kn is None) == (table is None) or (u_kn is None and N_k is not None):
        raise ValueError("give either u_kn and N_k, or a table")
    table = u_kn if table is None else table
    further = dict(average) if isinstance(average, Mapping) else {}
    average = list(average) if isinstance(average, Mapping) else average
    if profile is not None and not isinstance(profile, str) and len(profile) == 4 and not isinstance(profile[0], str):
        name = next(name for name in (getattr(profile[0], "name", None) or "x", "profile") if name not in further)
        further[name], profile = profile[0], (name, profile[1], profile[2], profile[3])
    if time is not None and N_k is None:
        raise ValueError("time goes with u_kn; in a table, give a column of that name")
    states = None
    if N_k is not None:
        states = to_states(u_kn, N_k, further | ({} if time is None else {"<time>": time}))
    elif is_alchemical(table):
        states = from_alchemical(table, further)
    elif further and is_path(table):
        raise ValueError("values to average need arrays or a data frame; for a file, name its columns")
    elif further:
        table = {**{name: table[name] for name in getattr(table, "columns", table)}, **further}
    if states is None and not (is_path(table) or hasattr(table, "columns") or isinstance(table, Mapping)):
        raise ValueError("u_kn needs N_k, the number of samples from each state")
    if states is not None or not is_path(table):
        columns = chosen_states(
            columns, states[0] if states else [str(name) for name in getattr(table, "columns", table)]
        )
    options = {"table": table if states is None else "<u_kn>", "columns": columns, "rows": rows, "plot": plot}
    options |= {"average": average, "profile": profile, "matrices": matrices, "budget": budget, "threads": threads}
    named = {"at": at, "reference": reference}
    options |= {key: state_name(state) if isinstance(state, tuple) else state for key, state in named.items()}
    return run("mbar", MbarResult, {**options, "discard": discard}, states)


def load(path: Path, model: Model | None = None, *, coded_from_zero: bool = False) -> FitResult:
    """Open a saved fit. Reading it runs no code.

    Args:
        model: The model that was fitted, if it is made of functions. Without it, only the estimate can be used.
        coded_from_zero: Whether that model's binary units are 0 and 1, and not -1 and 1.
    """
    text = pathlib.Path(path).read_text(encoding="utf-8-sig", errors="replace")
    fitted, code = _native.Fitted(text, None), None
    if model is not None and model._definition.functions is not None:
        definition, stored = model._definition, json.loads(text)
        typical = stored["reading"].get("terms", {}).get("typical", [])
        dim = len(stored["variables"]) - len(typical)
        points = Space.of(definition.support, definition.domain).of_dim(dim).some_points()
        points = np.hstack([np.maximum(points, 0) if coded_from_zero else points, np.tile(typical, (len(points), 1))])
        code = (model, points, coded_from_zero, dim, len(typical))
        fitted = _native.Fitted(text, model._bind(*code[1:]))
    result = run("evaluate", FitResult, {"fitted": fitted})
    result._answer.code = code
    return result


def figures(
    out: Path = "figures", *, quick: bool = False, seed: int | None = None, threads: int | None = None
) -> list[pathlib.Path]:
    """Draw the paper's Figures 1 to 3 into the folder ``out``, and return the files."""
    run("figures", Result, {"out": out, "quick": quick, "seed": seed, "threads": threads})
    return [pathlib.Path(out, f"figure{k}.{ending}") for k in (1, 2, 3) for ending in ("svg", "png", "csv")]
