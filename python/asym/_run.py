"""From a function's keywords to the library, and back."""

import warnings
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from . import _native
from ._arrays import is_path, named_columns, numbers, to_column, to_frame
from ._callback import Callback
from ._fitted import Fitted
from ._model import Model
from ._noise import Noise
from ._progress import Progress
from ._result import Result, _Answer
from ._spaces import Space, of_formula
from ._states import States
from ._types import AsymWarning

Kind = TypeVar("Kind", bound=Result)

_ARRAYS = ("data", "design", "table", "weights", "mixing")
_COLUMNS = ("sets", "groups", "source", "offset", "log_noise", "row_weights", "log_densities")
_FEWEST_ROWS = 10


def _are_names(value: Any) -> bool:
    """Whether it lists columns. Values come as an array, or are as many as a fit needs rows."""
    is_list = isinstance(value, list | tuple) and all(isinstance(item, str | int) for item in value)
    return isinstance(value, str | int) or (is_list and len(value) < _FEWEST_ROWS)


def _attach_covariates(options: dict[str, Any]) -> None:
    """Covariates that are given by their values join the observations, by their own names or as u, u1, u2 and so on."""
    given = options.get("given")
    if given is None or _are_names(given) or (np.ndim(given) == 1 and all(isinstance(item, str) for item in given)):
        return
    if not isinstance(options.get("data"), _native.Frame):
        raise ValueError("given holds values, which needs data as an array or a data frame; for a file, name columns")
    if (named := named_columns(given)) is None:
        columns = np.atleast_2d(numbers(given, "given").T)
        named = [("u" if len(columns) == 1 else f"u{k + 1}", column) for k, column in enumerate(columns)]
    for name, column in named:
        options["data"] = options["data"].with_column(name, to_column(name, column))
    options["given"] = [name for name, _ in named]


def _attach_columns(options: dict[str, Any]) -> None:
    """A column that is given by its values joins the rows that it belongs to."""
    for key in _COLUMNS:
        if key in options and np.ndim(options[key]) > 0 and not (key == "sets" and _are_names(options[key])):
            rows = "table" if "table" in options else "data"
            if not isinstance(options.get(rows), _native.Frame):
                raise ValueError(f"{key} holds values, which needs an array or a data frame; for a file, name a column")
            # Values for chains come as (chain, draw).
            column = to_column(key, np.ravel(options[key]) if np.ndim(options[key]) > 1 else options[key])
            if isinstance(column, str):
                raise ValueError(column)
            options[rows], options[key] = options[rows].with_column(f"<{key}>", column), f"<{key}>"


def _take_fits(options: dict[str, Any]) -> list[Fitted]:
    """Results that stand for fits are replaced by their fitted models, and returned."""
    if isinstance(options.get("model"), Fitted):
        if "fitted" in options:
            raise ValueError("model and fitted each give a fit; give one of them")
        options["fitted"] = options.pop("model")
    if isinstance(options.get("fits"), Sequence) and not is_path(options["fits"]):
        options["fits"] = [fit._fitted() if isinstance(fit, Fitted) else fit for fit in options["fits"]]
    if not isinstance(fit := options.get("fitted"), Fitted):
        return []
    options["fitted"] = fit._fitted()
    return [fit]


def _take_model(options: dict[str, Any]) -> Model | None:
    """The model, if it is made of functions. A formula goes back among the keywords."""
    model = options.get("model")
    if model is None or isinstance(model, str):
        return None
    if not isinstance(model, Model):
        raise ValueError(
            "model must be a name or an asym.Model; wrap a function in Model, Model.linear or Model.from_jax"
        )
    del options["model"]
    if twice := options.keys() & model._definition.flags.keys():
        raise ValueError(f"{twice.pop()} is given twice, once by the model; give it once")
    options.update(model._definition.flags)
    return None if model._definition.functions is None else model


def _bind(
    job: _native.Job, model: Model | None, source: Any, options: Mapping[str, Any], progress: Progress
) -> tuple[Callback | None, Noise | None]:
    """A model and a noise take their number of variables from the observations, or from each other."""
    if model is None and source is None:
        return None, None
    is_saved = model is None and "fitted" in options
    rows, has_zeros, covariates = (None if is_saved else job.observations(progress)) or (None, False, 0)
    design = job.design() if model and rows is None else None
    covariates = covariates if design is None else design.shape[1]
    dim = rows.shape[1] - covariates if rows is not None else model._definition.dim if model else job.dim()
    space = Space.of(model._definition.support, model._definition.domain) if model else of_formula(options)
    noise = None if source is None else Noise(source, dim, space)
    if model is None:
        return None, noise
    return model._bind(rows, has_zeros, noise.dim if dim is None and noise else dim, covariates, design), noise


def run(command: str, kind: type[Kind], keywords: Mapping[str, Any], states: States | None = None) -> Kind:
    """A keyword that is ``None`` has its default."""
    options = {key: value for key, value in keywords.items() if value is not None}
    options |= {key: to_frame(options[key], key) for key in _ARRAYS if key in options and not is_path(options[key])}
    _attach_covariates(options)
    _attach_columns(options)
    owners = _take_fits(options)
    model = _take_model(options)
    source = None if isinstance(options.get("noise"), str) else options.pop("noise", None)
    try:
        with Progress() as progress:
            job = _native.Job(command, list(options.items()))
            stated = {**owners[0]._answer.get("problem"), **options} if owners else options
            callbacks = _bind(job, model, source, stated, progress)
            # The collector cannot see into the library, so the result alone owns them.
            borrowed = [None if callback is None else weakref.proxy(callback) for callback in callbacks]
            report, messages = job.run(states, borrowed[0], borrowed[1], progress)
    except _native.NoAnswer as verdict:
        status, message = verdict.args
        warnings.warn(f"{status}: {message}", AsymWarning, stacklevel=3)
        return kind._of_verdict(status, message)
    code = owners[0]._answer.code if owners else None
    if (bound := callbacks[0]) is not None:
        points = None if bound.typical_points is None else bound.typical_points[:8].copy()
        code = (model, points, bound.has_zeros, len(bound.support), bound.covariates)
    result = kind._of_verdict("done", "") if report is None else kind(_Answer(report, {}, (callbacks, owners), code))
    if report is not None and report.has_failed():
        messages += [f"{entry['status']}: {entry['message']}" for entry in result._entries() if entry["message"]]
    for message in messages:
        warnings.warn(message, AsymWarning, stacklevel=3)
    return result
