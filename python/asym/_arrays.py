"""Arrays, mappings and data frames as plain columns. The library decides what they mean."""

import os
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._native import Frame
from ._types import Array, AsymWarning

_LABELS = ("chain", "draw")
#: Of chains that outnumber their draws.
_MOST_CHAINS, _FEWEST_DRAWS = 256, 20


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
        raise ValueError(f"{what} is not an array of real numbers ({cause}); give one") from None
    raise ValueError(f"{what} has the type {array.dtype}; give real numbers")


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _chain_labels(table: Any) -> list[tuple[str, Any]]:
    """The levels of a data frame's index that say where a row was drawn."""
    levels = [level for level in table.index.names if level in _LABELS and level not in getattr(table, "columns", ())]
    return [(level, table.index.get_level_values(level)) for level in levels] if "chain" in levels else []


def _from_xarray(value: Any) -> Any:
    """ArviZ's posterior or a Dataset as a mapping, and a DataArray as an array, with the chain and the draw first."""
    if hasattr(value, "groups") and not hasattr(value, "iloc") and hasattr(value, "posterior"):
        value = value.posterior
    if not (hasattr(value, "dims") and hasattr(value, "coords")):
        return value
    value = value.to_dataset() if hasattr(value, "children") else value
    if "sample" in value.dims and {"chain", "draw"} <= set(value.coords):
        labels = {label: value[label].values for label in _LABELS}
        parts = value.data_vars if hasattr(value, "data_vars") else {value.name or "x": value}
        return {
            name: part.transpose("sample", ...).values.reshape(value.sizes["sample"], -1)
            for name, part in parts.items()
        } | labels
    leading = [label for label in _LABELS if label in value.dims]
    if hasattr(value, "data_vars"):
        drawn = {name: part for name, part in value.data_vars.items() if set(leading) <= set(part.dims)}
        parts = {name: part.transpose(*leading, ...).values for name, part in drawn.items()}
    else:
        parts = {value.name or "x": value.transpose(*leading, ...).values}
    return _stacked(parts) if len(leading) == 2 else parts


def _stacked(chains: Mapping[Any, Any]) -> dict[Any, Any]:
    """Arrays of (chain, draw, …) as rows, with the chain of each."""
    count, length = np.shape(next(iter(chains.values())))[:2]
    rows = {name: np.asarray(draws).reshape(count * length, -1) for name, draws in chains.items()}
    return {name: part[:, 0] if part.shape[1] == 1 else part for name, part in rows.items()} | {
        "chain": np.repeat(np.arange(count), length)
    }


def _holds_chains(columns: Mapping[Any, Any]) -> bool:
    """Whether all arrays begin with (chain, draw). Rows of vectors and matrices can begin alike too, but are many."""
    shapes = [tuple(getattr(column, "shape", ())) for column in columns.values()]
    if not shapes or min(map(len, shapes)) < 2 or len({shape[:2] for shape in shapes}) > 1 or "chain" in columns:
        return False
    first, second = shapes[0][:2]
    if first < second or max(map(len, shapes)) == 2 or second < _FEWEST_DRAWS:
        return bool(first < second)
    if first > _MOST_CHAINS:
        text = f"the arrays are taken for {first} rows; if they are chains of {second} draws, give an xarray Dataset"
        warnings.warn(text, AsymWarning, stacklevel=6)
    return bool(first <= _MOST_CHAINS)


def _flattened(column: Any) -> Any:
    return column.reshape(len(column), -1) if getattr(column, "ndim", 0) > 2 and len(column) else column


def named_columns(value: Any) -> list[tuple[str, Any]] | None:
    value = _from_xarray(value)
    if hasattr(value, "columns"):
        if hasattr(value, "iloc"):
            return [(str(name), value.iloc[:, k]) for k, name in enumerate(value.columns)] + _chain_labels(value)
        return [(str(name), value[name]) for name in getattr(value, "column_names", value.columns)]
    if hasattr(value, "iloc"):
        labels = _chain_labels(value)
        return None if value.name is None and not labels else [(str(value.name or "x"), value), *labels]
    if isinstance(value, Mapping):
        columns = (
            _stacked({name: numbers(part, repr(name)) for name, part in value.items()})
            if _holds_chains(value)
            else {name: _flattened(column) for name, column in value.items()}
        )
        return [(str(name), column) for name, column in columns.items()]
    fields = getattr(getattr(value, "dtype", None), "names", None)
    return [(name, value[name]) for name in fields] if fields else None


def variables(draws: Any) -> dict[str, Array]:
    """The columns of real numbers, without labels and a sampler's statistics."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        named = named_columns(draws)
    if named is None:
        array = np.atleast_1d(numbers(draws, "data"))
        rows = array.reshape(-1, array.shape[-1] if array.ndim > 1 and array.size else 1)
        return {f"column {k + 1}": column for k, column in enumerate(rows.T)}
    columns = {repr(name): to_column(name, part) for name, part in named if name not in _LABELS and name[-2:] != "__"}
    return {name: column for name, column in columns.items() if isinstance(column, np.ndarray)}


def _word(cell: Any) -> str:
    """A missing value is the empty word."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell:
        return ""
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _words(column: Any) -> list[str] | None:
    """The cells of a column that floats cannot stand for: text, and whole numbers with more digits than a float has."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if np.ma.is_masked(column) or "torch" in kind or "float" in kind:
        return None
    try:
        cells = np.asarray(column, dtype=None if kind else object)
    except (TypeError, ValueError):
        return None
    if cells.ndim != 1 or cells.dtype.kind not in "OSUTiuf":
        return None
    if cells.dtype.kind in "iuf":
        # A library gives floats for whole numbers beside a missing value, and its lists keep them whole.
        if not (np.abs(cells.astype(float)) >= 2.0**53).any():
            return None
        lister = next(name for name in ("to_list", "to_pylist", "tolist") if hasattr(column, name))
        return [_word(cell) for cell in getattr(column, lister)()]
    plain = (float, np.floating, bool, np.bool_, type(None))
    if all(
        isinstance(cell, plain) or (isinstance(cell, int | np.integer) and abs(int(cell)) < 2**53) for cell in cells
    ):
        return None
    return [_word(cell) for cell in cells]


def to_column(name: str, column: Any) -> Array | list[str] | tuple[list[str], list[str]] | str:
    """Rows of numbers, words, or words with their levels in order; or else why it is none of these."""
    if getattr(getattr(column, "dtype", None), "ordered", False):
        return [_word(cell) for cell in column], [_word(level) for level in column.dtype.categories]
    if (words := _words(column)) is not None:
        return words
    try:
        block = numbers(column, f"the column {name!r}")
    except ValueError as fault:
        return str(fault)
    if block.ndim not in (1, 2) or block.size == 0:
        return f"{name!r} has the shape {block.shape}; give every column one row for each sample"
    return block.reshape(len(block), -1)


def to_frame(value: Any, keyword: str) -> Frame:
    named = named_columns(value)
    if named is None:
        return Frame.of_array(numbers(value, keyword))
    return Frame.of_columns([(name, to_column(name, column)) for name, column in named])
