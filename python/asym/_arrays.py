"""Arrays, mappings and data frames as plain columns. The library decides what they mean."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ._native import Frame
from ._types import Array

#: The names of the states, their counts, and ``u_kn``.
States: TypeAlias = tuple[list[str], list[int], Array]


def numbers(value: Any, what: str) -> Array:
    """Real numbers of any type and from any library, in double precision."""
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(value, torch.Tensor):
        value = value.detach().cpu()
        value = value if value.is_complex() else value.double()
    if np.ma.is_masked(value):
        raise ValueError(f"{what} has masked values; fill them in, or remove their rows")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufOV":
            return np.require(array, np.float64, "A")
    except (TypeError, ValueError) as cause:
        raise ValueError(f"{what} is not an array of real numbers: {cause}") from None
    raise ValueError(f"{what} has the type {array.dtype}; give real numbers")


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _named_columns(value: Any) -> list[tuple[str, Any]] | None:
    if hasattr(value, "columns"):
        if hasattr(value, "iloc"):
            return [(str(name), value.iloc[:, k]) for k, name in enumerate(value.columns)]
        return [(str(name), value[name]) for name in getattr(value, "column_names", value.columns)]
    if hasattr(value, "iloc"):
        return None if value.name is None else [(str(value.name), value)]
    if isinstance(value, Mapping):
        return [(str(name), column) for name, column in value.items()]
    fields = getattr(getattr(value, "dtype", None), "names", None)
    return [(name, value[name]) for name in fields] if fields else None


def _column(name: str, column: Any) -> Array | list[str] | str:
    """Rows of numbers, or words, or else why it is neither."""
    try:
        block = numbers(column, f"the column {name!r}")
    except ValueError as fault:
        cells = np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
        if cells.dtype.kind not in "OSUT" or cells.ndim != 1:
            return str(fault)
        return [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells]
    if block.ndim not in (1, 2) or block.size == 0:
        return f"{name!r} has the shape {block.shape}; give every column one row for each sample"
    return block.reshape(len(block), -1)


def to_frame(value: Any, keyword: str) -> Frame:
    named = _named_columns(value)
    if named is None:
        return Frame.of_array(numbers(value, keyword))
    return Frame.of_columns([(name, _column(name, column)) for name, column in named])


def to_states(energies: Any, counts: Any) -> States:
    """From pymbar's arrays."""
    values, sizes = numbers(energies, "u_kn"), numbers(counts, "N_k")
    if sizes.ndim != 1 or np.any(sizes < 0) or np.any(sizes % 1 != 0):
        raise ValueError("N_k must hold the number of samples from each state")
    whole = [int(size) for size in sizes]
    if values.ndim == 3 and len(values) == len(whole):
        values = np.concatenate([values[k, :, :size] for k, size in enumerate(whole)], axis=1)
    if values.shape != (len(whole), sum(whole)):
        raise ValueError(f"u_kn has the shape {values.shape}, but N_k asks for {(len(whole), sum(whole))}")
    return [str(k) for k in range(len(whole))], whole, values


def is_alchemical(table: Any) -> bool:
    """Whether it is alchemlyb's ``u_nk``, or a list of those, whose index is the time and then the state."""
    first = table[0] if isinstance(table, Sequence) and not is_path(table) and table else table
    return getattr(getattr(first, "index", None), "nlevels", 0) > 1 and "state" not in first.columns


def from_alchemical(table: Any) -> States:
    frames = table if isinstance(table, Sequence) else [table]
    states = list(frames[0].columns)
    position = {state: k for k, state in enumerate(states)}
    drawn: list[int] = []
    for frame in frames:
        if (unit := frame.attrs.get("energy_unit", "kT")) != "kT":
            raise ValueError(f"the energies are in {unit}; convert them to kT")
        if list(frame.columns) != states or len(position) < len(states):
            raise ValueError("the frames must have the same states as their columns, each once")
        labels = frame.index.droplevel(0)
        if unknown := [label for label in labels.unique() if label not in position]:
            raise ValueError(f"some rows were drawn from the state {unknown[0]}, which has no column")
        drawn += [position[label] for label in labels]
    values = np.concatenate([numbers(frame, "u_nk") for frame in frames])[np.argsort(drawn, kind="stable")]
    counts = np.bincount(drawn, minlength=len(states)).tolist()
    return [str(np.asarray(state).tolist()) for state in states], counts, values.T
