"""The energies of several states, from pymbar's arrays and alchemlyb's frames."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ._arrays import is_path, numbers
from ._types import Array

#: The names of the states, their counts, ``u_kn``, and further values of each sample by name.
States: TypeAlias = tuple[list[str], list[int], Array, list[tuple[str, Array]]]


def to_states(energies: Any, counts: Any, columns: Mapping[str, Any]) -> States:
    """From pymbar's arrays."""
    values, sizes = numbers(energies, "u_kn"), numbers(counts, "N_k")
    if sizes.ndim != 1 or np.any(sizes < 0) or np.any(sizes % 1 != 0):
        raise ValueError("N_k must hold the number of samples from each state")
    whole = [int(size) for size in sizes]
    if values.ndim == 3 and len(values) == len(whole):
        values = np.concatenate([values[k, :, :size] for k, size in enumerate(whole)], axis=1)
    if values.shape != (len(whole), sum(whole)):
        raise ValueError(
            f"u_kn has the shape {values.shape}, but N_k asks for {(len(whole), sum(whole))}; "
            "give a row for each state and a column for each sample"
        )

    def of_samples(name: str, column: Any) -> Array:
        """pymbar also takes a row for each state, padded to one length."""
        given = numbers(column, repr(name))
        return (
            np.concatenate([row[:size] for row, size in zip(given, whole, strict=True)])
            if given.ndim == 2 and len(given) == len(whole)
            else given.ravel()
        )

    return (
        [str(k) for k in range(len(whole))],
        whole,
        values,
        [(name, of_samples(name, column)) for name, column in columns.items()],
    )


def _frames(table: Any) -> list[Any]:
    """alchemlyb's parsers give ``None`` for a run without energies."""
    return (
        [frame for frame in table if frame is not None]
        if isinstance(table, Sequence) and not is_path(table)
        else [table]
    )


def is_alchemical(table: Any) -> bool:
    """Whether it is alchemlyb's ``u_nk``, or a list of those, whose index is the time and then the state."""
    first: Any = next(iter(_frames(table)), None)
    return getattr(getattr(first, "index", None), "nlevels", 0) > 1 and "state" not in first.columns


def from_alchemical(table: Any, columns: Mapping[str, Any]) -> States:
    frames = _frames(table)
    if len(temperatures := {frame.attrs["temperature"] for frame in frames if "temperature" in frame.attrs}) > 1:
        raise ValueError(f"the frames are at the temperatures {sorted(temperatures)}; fit each temperature by itself")
    states = list(frames[0].columns)
    if any(set(frame.columns) != set(states) for frame in frames):
        # Each run may have the energies of its neighbours alone.
        states = sorted({state for frame in frames for state in frame.columns})
    position = {state: k for k, state in enumerate(states)}
    drawn: list[int] = []
    values = np.full((sum(map(len, frames)), len(states)), np.nan)
    for frame in frames:
        if (unit := frame.attrs.get("energy_unit", "kT")) != "kT":
            raise ValueError(f"the energies are in {unit}; convert them to kT")
        if len(set(frame.columns)) < len(frame.columns):
            raise ValueError("a frame has the same state as several columns; keep one")
        labels = frame.index.droplevel(0)
        if unknown := [label for label in labels.unique() if label not in position]:
            raise ValueError(f"some rows were drawn from the state {unknown[0]}, which has no column; add its energies")
        values[len(drawn) : len(drawn) + len(frame), [position[state] for state in frame.columns]] = numbers(
            frame, "u_nk"
        )
        drawn += [position[label] for label in labels]
    if len(states) > 4 and np.mean(values == 0) > 0.5:
        raise ValueError("most energies are exactly zero; leave those that were not computed as NaN")
    further = {name: np.concatenate([np.ravel(part) for part in _frames(column)]) for name, column in columns.items()}
    times = [frame.index.get_level_values(0) for frame in frames]
    if all(part.dtype.kind in "iuf" for part in times):
        further["<time>"] = np.concatenate(times)
    if odd := [name for name, column in further.items() if len(column) != len(drawn)]:
        raise ValueError(f"{odd[0]!r} has {len(further[odd[0]])} values for {len(drawn)} samples; give one each")
    # NAMD's parser ends with rows that hold no difference of energies.
    kept = np.flatnonzero(np.count_nonzero(~np.isnan(values), axis=1) >= min(2, len(states)))
    sources = np.array(drawn)[kept]
    order, counts = kept[np.argsort(sources, kind="stable")], np.bincount(sources, minlength=len(states)).tolist()
    return (
        list(map(state_name, states)),
        counts,
        values[order].T,
        [(name, numbers(column, repr(name))[order]) for name, column in further.items()],
    )


def state_name(state: Any) -> str:
    return str(np.asarray(state).tolist())


def chosen_states(columns: Any, names: Sequence[str]) -> Any:
    """Whole numbers count the states from one, but can be their names too. Only one reading may fit them all."""
    if columns is None or isinstance(columns, str):
        return columns
    chosen = [
        state_name(state) if isinstance(state, float | tuple) and state_name(state) in names else state
        for state in columns
    ]
    whole = [int(state) for state in chosen if isinstance(state, int | np.integer)]
    if not whole or not all(1 <= number <= len(names) for number in whole):
        return chosen
    counted = [names[number - 1] for number in whole]
    if all(str(number) in names for number in whole) and counted != list(map(str, whole)):
        raise ValueError(
            f"columns={whole} could name the states or count them from one; give the names as text: "
            f"{list(map(str, whole))} or {counted}"
        )
    return [names[state - 1] if isinstance(state, int | np.integer) else state for state in chosen]
