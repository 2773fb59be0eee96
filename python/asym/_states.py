"""The energies of several states, from pymbar's arrays and alchemlyb's frames."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ._arrays import is_path, numbers
from ._types import Array

#: The names of the states, their counts, and ``u_kn``.
States: TypeAlias = tuple[list[str], list[int], Array]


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


def from_alchemical(table: Any) -> States:
    frames = _frames(table)
    if len(temperatures := {frame.attrs["temperature"] for frame in frames if "temperature" in frame.attrs}) > 1:
        raise ValueError(f"the frames are at the temperatures {sorted(temperatures)}; fit each temperature by itself")
    states = list(frames[0].columns)
    position = {state: k for k, state in enumerate(states)}
    drawn: list[int] = []
    for frame in frames:
        if (unit := frame.attrs.get("energy_unit", "kT")) != "kT":
            raise ValueError(f"the energies are in {unit}; convert them to kT")
        if set(frame.columns) != set(states) or len(position) < len(frame.columns):
            raise ValueError("the frames must have the same states as their columns, each once")
        labels = frame.index.droplevel(0)
        if unknown := [label for label in labels.unique() if label not in position]:
            raise ValueError(f"some rows were drawn from the state {unknown[0]}, which has no column")
        drawn += [position[label] for label in labels]
    values = np.concatenate(
        [numbers(frame, "u_nk")[:, np.argsort([position[state] for state in frame.columns])] for frame in frames]
    )[np.argsort(drawn, kind="stable")]
    counts = np.bincount(drawn, minlength=len(states)).tolist()
    return list(map(state_name, states)), counts, values.T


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
