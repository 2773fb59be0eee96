"""What a command returns."""

from __future__ import annotations

import contextlib
import html
import json
import os
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from . import _native
from ._progress import Progress
from ._types import Path

if TYPE_CHECKING:
    from typing_extensions import Self

#: The version of what a pickle holds.
_FORMAT = 1


@dataclass(frozen=True, repr=False)
class Chart:
    """A picture, which shows itself in a notebook."""

    svg: str
    png: bytes

    def save(self, path: Path) -> None:
        """Write it to a file that ends in ``.svg`` or ``.png``."""
        ending = os.path.splitext(path)[1].lower()
        if ending not in (".svg", ".png"):
            raise ValueError("give a file name that ends in .svg or .png")
        _native.write(path, self.png if ending == ".png" else self.svg.encode())

    def _repr_svg_(self) -> str:
        return self.svg


class _Answer:
    """What the results of one call share. The text and the chart are computed when they are first needed."""

    def __init__(
        self, report: _native.Report | None, known: dict[str, Any], callbacks: object = None, code: Any = None
    ) -> None:
        """``code`` is a model of functions with the arguments that bind it, if the report rests on one."""
        self._report, self._known, self._callbacks, self.code = report, known, callbacks, code
        self._fits: dict[int, _native.Fitted | None] = {}

    def fitted(self, position: int) -> _native.Fitted | None:
        """The fitted model of one result, from the report or from a pickle."""
        if position not in self._fits:
            saved = self._known.get("fits", {}).get(position)
            if self._report is not None or saved is None:
                self._fits[position] = None if self._report is None else self._report.fitted(position)
            else:
                self._fits[position] = self.open(saved)
        return self._fits[position]

    def open(self, saved: str) -> _native.Fitted:
        """A saved fit, with the code of its model if that is at hand."""
        if self.code is None and "code" in self._known:
            # The numbers stay open where the model's functions cannot be imported.
            with contextlib.suppress(Exception):
                self.code = pickle.loads(self._known["code"])
        return _native.Fitted(saved, None if self.code is None else self.code[0]._bind(*self.code[1:]))

    def get(self, part: str) -> Any:
        if part not in self._known:
            if self._report is None:
                raise ValueError("this result has no chart; one that is drawn before pickling is kept")
            with Progress() as progress:
                if part == "chart":
                    svg, png = self._report.chart(progress)
                    self._known[part] = (svg.decode(), png)
                else:
                    self._known[part] = self._report.text(progress) if part == "text" else getattr(self._report, part)()
        return self._known[part]

    def __getstate__(self) -> dict[str, Any]:
        for part in ("problem", "results", "rows", "json", "text"):
            self.get(part)
        state = {"format_version": _FORMAT, **self._known}
        if self._report is not None and state["problem"].get("command") in ("fit", "evaluate"):
            state["fits"] = {}
            for position in range(len(state["results"])):
                # A covariance that is too large for memory is left out.
                with contextlib.suppress(ValueError):
                    if (fitted := self.fitted(position)) is not None:
                        state["fits"][position] = fitted.json()
            if self.code is not None:
                with contextlib.suppress(Exception):
                    state["code"] = pickle.dumps(self.code)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("format_version") > _FORMAT:
            raise ValueError("this result was pickled by a later asym; upgrade to read it")
        self._report, self._known, self.code, self._fits = None, state, None, {}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _as_attribute(value: Any) -> Any:
    """Lists of numbers become arrays, with NaN for a missing one."""
    if isinstance(value, dict):
        return {key: _as_attribute(item) for key, item in value.items()}
    leaves = value
    while isinstance(leaves, list) and leaves and isinstance(leaves[0], list):
        leaves = next((row for row in leaves if any(item is not None for item in row)), leaves[0])
    if not isinstance(leaves, list) or not _is_number(next((item for item in leaves if item is not None), None)):
        return value
    array = np.array(value)
    return array.astype(float) if array.dtype == object else array


class Result(Sequence["Result"]):
    """The answer of a command: its JSON keys as attributes, and its table when printed.

    It is also the sequence of its results, one for each estimator, ladder or point of a sweep. Pick one by position,
    or by name as in ``result["nce"]``. An attribute of several holds the value of each, with NaN for a missing number.
    """

    def __init__(self, answer: _Answer, positions: Sequence[int] | None = None) -> None:
        self._answer = answer
        self._positions = range(len(answer.get("results"))) if positions is None else positions

    @classmethod
    def _of_verdict(cls, status: str, message: str) -> Self:
        entries = [{"status": status, "message": message, "warnings": []}]
        document = json.dumps({"problem": {}, "results": entries})
        known = {"problem": {}, "results": entries, "rows": entries, "json": document, "text": f"{status}: {message}"}
        return cls(_Answer(None, known))

    @property
    def problem(self) -> dict[str, Any]:
        """All that is needed to repeat the run. Its ``fit`` is the estimate at which a plan from data is made."""
        return dict(_as_attribute(self._answer.get("problem")))

    def _entries(self) -> list[dict[str, Any]]:
        entries = self._answer.get("results")
        return [entries[position] for position in self._positions]

    def _keys(self) -> list[str]:
        return list(self._answer.get("results")[self._positions[0]]) if self._positions else []

    def _value(self, key: str) -> Any:
        values = [entry.get(key) for entry in self._entries()]
        if len(values) == 1:
            return _as_attribute(values[0])
        if any(map(_is_number, values)) and all(value is None or _is_number(value) for value in values):
            return np.array([np.nan if value is None else value for value in values])
        return [_as_attribute(value) for value in values]

    def _declares(self, name: str) -> bool:
        return any(name in getattr(kind, "__annotations__", ()) for kind in type(self).__mro__)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self._keys():
            return self._value(name)
        if self._declares(name):
            return None
        raise AttributeError(name if name.startswith("_") else f"the result has no {name!r}, but {self._keys()}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._keys()]

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[Self]:
        return (type(self)(self._answer, [position]) for position in self._positions)

    @overload
    def __getitem__(self, index: int | slice) -> Self: ...
    @overload
    def __getitem__(self, index: str) -> Any: ...
    def __getitem__(self, index: int | slice | str) -> Any:
        if isinstance(index, slice):
            return type(self)(self._answer, self._positions[index])
        if not isinstance(index, str):
            return type(self)(self._answer, [self._positions[index]])
        if index in self._keys():
            return self._value(index)
        entries = self._answer.get("results")
        if named := [position for position in self._positions if entries[position].get("nonlin") == index]:
            return type(self)(self._answer, named)
        if self._declares(index):
            return None
        raise KeyError(index)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self._entries() == other._entries()

    def _is_whole(self) -> bool:
        return len(self) == len(self._answer.get("results"))

    def __str__(self) -> str:
        if self._is_whole():
            return str(self._answer.get("text")).rstrip("\n")
        shown = ({key: item for key, item in entry.items() if item not in (None, [])} for entry in self._entries())
        return "\n".join(", ".join(f"{key} = {item}" for key, item in entry.items()) for entry in shown)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def to_json(self) -> str:
        """The whole call's answer, as ``--format json`` prints it."""
        return str(self._answer.get("json"))

    def to_pandas(self) -> Any:
        """A data frame with the rows of ``--format csv``: one for each result, parameter or state."""
        import pandas

        rows, entries = self._answer.get("rows"), self._answer.get("results")
        if len(rows) == len(entries):
            return pandas.DataFrame([rows[position] for position in self._positions])
        names = {entry.get("nonlin") for entry in self._entries()}
        return pandas.DataFrame([row for row in rows if row.get("nonlin") in names])

    def plot(self, path: Path | None = None) -> Chart:
        """The chart of ``--plot``, which is also written to ``path`` if one is given."""
        chart = Chart(*self._answer.get("chart"))
        if path is not None:
            chart.save(path)
        return chart
