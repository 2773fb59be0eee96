"""What a fit can do without fitting again."""

from __future__ import annotations

import html
import pathlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._result import Result
from ._types import Array, Path, Samples

if TYPE_CHECKING:
    from ._results import EvaluateResult


def _by_name(names: Sequence[str], values: Any, columns: Sequence[str] | None = None) -> Any:
    """A series or a frame of pandas, or without it a dict."""
    try:
        import pandas
    except ImportError:
        rows = values if columns is None else [dict(zip(columns, row, strict=True)) for row in values]
        return dict(zip(names, rows, strict=True))
    return pandas.Series(values, index=names) if columns is None else pandas.DataFrame(values, names, columns)


class Fitted(Result):
    """A fitted model. Give it as ``model=`` to any command, and to :func:`asym.select`."""

    def _fitted(self) -> _native.Fitted:
        if len(self) != 1:
            raise ValueError(f"this result holds {len(self)} fits; pick one, as in result[0]")
        fitted = self._answer.fitted(self._positions[0])
        if fitted is None:
            raise ValueError("this result holds no estimate, or comes from a release that kept no model; fit again")
        return fitted

    def _evaluate(self, **options: Any) -> EvaluateResult:
        from ._commands import evaluate

        return evaluate(self, **options)

    def _named(self, key: str) -> Any:
        if len(self) != 1 or self["estimate"] is None:
            self._fitted()
        return _by_name(self["parameters"], self[key])

    @property
    def params(self) -> Any:
        """The estimate by name."""
        return self._named("estimate")

    @property
    def bse(self) -> Any:
        """The standard errors by name."""
        return self._named("std_error")

    @property
    def pvalues(self) -> Any:
        """The p-values against zero by name."""
        return self._named("p_value")

    @property
    def covariance(self) -> Array | Any:
        """The covariance of the estimate."""
        if "covariance" in self._keys():
            return self._value("covariance")
        fits = [self._answer.fitted(position) for position in self._positions]
        matrices = [None if fit is None else fit.covariance() for fit in fits]
        return matrices[0] if len(matrices) == 1 else matrices

    def cov_params(self) -> Any:
        """The covariance by name."""
        return _by_name(self["parameters"], self._fitted().covariance(), self["parameters"])

    def conf_int(self, alpha: float = 0.05) -> Any:
        """The intervals at the level ``1 - alpha`` by name."""
        return _by_name(self["parameters"], self._fitted().intervals(1 - alpha), ["lower", "upper"])

    def summary(self) -> Any:
        """The estimate, standard error, interval and p-value of each parameter, by name."""
        keys = ["estimate", "std_error", "lower", "upper", "p_value"]
        self._fitted()
        return _by_name(self["parameters"], np.column_stack([self[key] for key in keys]), keys)

    def derive(self, formulas: Mapping[str, str] | str, level: float | None = None) -> dict[str, Any]:
        """Functions of the parameters, as in ``{"mean": "a/b"}``: ``names``, ``estimate``, ``std_error`` and so on."""
        return dict(self._evaluate(derive=formulas, level=level).derived)

    def test(self, hypothesis: str) -> dict[str, Any]:
        """Wald's test of equations such as ``"a=0, b=2*g"``: its ``statistic``, ``df`` and ``p_value``."""
        return dict(self._evaluate(test=hypothesis).tests[0])

    def log_density(self, rows: Samples) -> Array:
        """The normalised log-density of each row, or for a table its log-ratio. :func:`asym.evaluate` adds errors."""
        is_table = self._answer.get("problem").get("model") == "table"
        found = self._evaluate(**{"table" if is_table else "data": rows})
        if found.status != "finite":
            raise ValueError(found.message)
        return np.asarray(found.log_ratio if is_table else found.log_density, dtype=float)

    def mean(self, covariates: Samples) -> Array:
        """The mean response at each row of covariates. :func:`asym.evaluate` adds errors."""
        return np.asarray(self._evaluate(design=covariates)["mean"], dtype=float)

    def sample(self, n: int | None = None, seed: int | None = None, *, design: Samples | None = None) -> Array:
        """Draws from the fitted density, one a row: 1,000, or one for each row of covariates in ``design``."""
        from ._commands import sample

        found = sample(fitted=self, n_data=n, seed=seed, design=design)
        if found.draws is None:
            raise ValueError(found.message)
        return np.asarray(found.draws, dtype=float)

    def save(self, path: Path) -> None:
        """Write what :func:`asym.load` and ``--fitted`` read. A model that is code is only named there."""
        _native.write(pathlib.Path(path), self._fitted().json().encode())

    def _repr_html_(self) -> str:
        entry = self._entries()[0] if len(self) == 1 else {}
        if entry.get("p_value") is None:
            return super()._repr_html_()
        keys = ["estimate", "std_error", "lower", "upper", "p_value"]
        head = "".join(f"<th>{key.replace('_', ' ')}</th>" for key in ["", *keys])
        rows = (
            f"<tr><th>{html.escape(name)}</th>"
            + "".join("<td></td>" if entry[key][k] is None else f"<td>{entry[key][k]:.4g}</td>" for key in keys)
            + "</tr>"
            for k, name in enumerate(entry["parameters"])
        )
        report = f"<details><summary>The whole report</summary>{super()._repr_html_()}</details>"
        return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>{report}"
