"""Arrays, mappings and data frames as the rows of numbers that a file would hold."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

_LABELS = {"chain", "draw", "iteration"}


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


def _kind(name: str) -> str:
    return name.strip().lower().replace(".", "_").strip("_")


@dataclass
class Frame:
    """Rows of numbers, with a name for each column or none."""

    names: list[str]
    rows: Array

    def variables(self) -> Array:
        """The columns that are no labels of chains."""
        kinds = [_kind(name) for name in self.names]
        return self.rows[:, [kind not in _LABELS for kind in kinds]] if "chain" in kinds else self.rows


def _text_column(name: str, column: Any, names: list[str]) -> Array:
    words = [str(word) for word in (column.astype(str) if column.dtype.kind == "S" else column)]
    if _kind(name) in _LABELS:
        return np.unique(words, return_inverse=True)[1].astype(np.float64)
    if _kind(name) == "source":
        known = {"noise": 0.0, "data": 1.0}
        words = [word.lower() for word in words]
    elif _kind(name) == "state":
        states = [other for other in names if _kind(other) not in _LABELS | {"state"}]
        known = {state: float(index) for index, state in enumerate(states)}
    else:
        raise ValueError(f"the column {name!r} holds text or missing values; leave it out with columns=, or mend it")
    if unknown := next((word for word in words if word not in known), None):
        raise ValueError(f"the column {name!r} holds {unknown!r}; write one of {list(known)}")
    return np.array([known[word] for word in words])


def _chosen(names: list[str], columns: Any, needed: set[str]) -> list[int]:
    if columns is None:
        return list(range(len(names)))
    positions = []
    for wanted in filter(None, columns.split(",")) if isinstance(columns, str) else columns:
        if str(wanted) in names:
            positions.append(names.index(str(wanted)))
        elif str(wanted).isdigit() and 1 <= int(wanted) <= len(names):
            positions.append(int(wanted) - 1)
        else:
            raise ValueError(f"there is no column {wanted!r}; give a name, or a number from 1 to {len(names)}")
    return [k for k, name in enumerate(names) if _kind(name) in needed and k not in positions] + positions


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


def to_frame(value: Any, what: str, columns: Any = None) -> Frame:
    """``what`` is the keyword. An array of three or more dimensions is (chain, draw, ...)."""
    needed = {"source", "log_ratio", "state", *_LABELS} if what == "table" else set()
    named = _named_columns(value)
    if named is None:
        array = numbers(value, what)
        if array.ndim == 0 or array.size == 0:
            raise ValueError(f"{what} has the shape {array.shape}; give a row for each sample")
        rows = array.reshape(-1, int(np.prod(array.shape[2:]))) if array.ndim > 2 else array.reshape(len(array), -1)
        if what == "table":
            raise ValueError("a table needs names; give a data frame or a dict, with log_ratio among its keys")
        if columns is not None:
            rows = rows[:, _chosen([""] * rows.shape[1], columns, needed)]
        if array.ndim <= 2:
            return Frame([], rows)
        chain = np.repeat(np.arange(array.shape[0], dtype=np.float64), array.shape[1])
        return Frame(["chain", *(f"x{k + 1}" for k in range(rows.shape[1]))], np.column_stack([chain, rows]))

    if any(_kind(name) == "chain" for name, _ in named):
        needed |= _LABELS
    named = [named[k] for k in _chosen([name for name, _ in named], columns, needed)]
    names: list[str] = []
    blocks: list[Array] = []
    for name, column in named:
        try:
            block = numbers(column, f"the column {name!r}")
        except ValueError:
            if np.asarray(column).dtype.kind not in "OSUT":
                raise
            block = _text_column(name, np.asarray(column), [name for name, _ in named])
        if block.ndim not in (1, 2) or len(block) == 0 or (blocks and len(block) != len(blocks[0])):
            raise ValueError(f"{name!r} has the shape {block.shape}; give every column one row for each sample")
        blocks.append(block.reshape(len(block), -1))
        width = blocks[-1].shape[1]
        names += [name] if width == 1 else [f"{name}{k + 1}" for k in range(width)]
    if not blocks:
        raise ValueError(f"{what} has no columns")
    return Frame(names, np.concatenate(blocks, axis=1))


def to_states(energies: Any, counts: Any) -> tuple[list[str], list[int], Array]:
    """The names, the counts and ``u_kn``, from pymbar's arrays."""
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


def from_alchemical(table: Any) -> tuple[list[str], list[int], Array]:
    """The names, the counts and ``u_kn``."""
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
