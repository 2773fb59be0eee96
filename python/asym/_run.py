"""From a function's keywords to the library, and back."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Mapping
from typing import Any

from . import _native
from ._arrays import Array, Frame, is_path, to_frame
from ._callback import Callback
from ._model import Model
from ._noise import Noise
from ._options import ModelOptions, Options, in_python, words
from ._progress import Progress
from ._result import Result, _Answer

#: What reports call the array that stands for a file.
_LABELS = {"data": "<array>", "table": "<frame>", "weights": "<weights>", "mixing": "<matrix>"}


class AsymWarning(UserWarning):
    """Something to know before relying on a result."""


def _take_arrays(options: dict[str, Any]) -> dict[str, Frame]:
    """Replaces each array by a name, under which the library finds it."""
    frames = {}
    for key in _LABELS:
        if options.get(key) is not None and not is_path(options[key]):
            frames[key] = to_frame(
                options[key], key, options.pop("columns", None) if key in ("data", "table") else None
            )
            options[key] = _LABELS[key]
    return frames


def _take_callbacks(options: dict[str, Any], data: Array | None) -> tuple[Callback | None, Noise | None]:
    model, noise = options.get("model"), None
    if isinstance(model, Model):
        del options["model"]
        if twice := options.keys() & model._definition.flags.keys():
            raise ValueError(f"{twice.pop()} is given twice, once by the model; give it once")
        options.update(model._definition.flags)
    elif not (model is None or isinstance(model, str)):
        raise ValueError(
            "model must be a name or an asym.Model; wrap a function in Model, Model.linear or Model.from_jax"
        )
    own = model if isinstance(model, Model) and model._definition.functions is not None else None
    dim = data.shape[1] if data is not None else own._definition.dim if own else options.get("dim")
    if not (options.get("noise") is None or isinstance(options["noise"], str)):
        noise = Noise(options.pop("noise"), dim)
        if model == "boltzmann" or (own and own._definition.domain == "binary"):
            noise.take_as_binary()
    if own is None:
        return None, noise
    return own._bind(data, options.get("data") is not None, noise.dim if dim is None and noise else dim), noise


def _store_fitted(options: dict[str, Any], stack: contextlib.ExitStack) -> None:
    """A result of ``fit_g2`` as a nonlinearity goes the way of its file."""

    def name(index: int, own: Any) -> Any:
        if not isinstance(own, Result):
            return own
        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), f"g2-{index}.json")
        _native.write(path, own.to_json().encode())
        return f"fitted:{path}"

    if isinstance(given := options.get("nonlin"), Result | list | tuple):
        options["nonlin"] = [name(*own) for own in enumerate([given] if isinstance(given, Result) else given)]


def run(
    command: str,
    own: Mapping[str, Any],
    shared: Mapping[str, Any],
    states: tuple[list[str], list[int], Array] | None = None,
) -> Result:
    """``own`` holds the command's own keywords, and ``shared`` those of :class:`Options`."""
    known = (ModelOptions if command == "ladder" else Options).__annotations__
    if unknown := [key for key in shared if key not in known]:
        raise TypeError(f"{command.replace('-', '_')}() got an unexpected keyword argument {unknown[0]!r}")
    options = {key: value for key, value in {**own, **shared}.items() if value is not None}
    frames = _take_arrays(options)
    model, noise = _take_callbacks(options, frames["data"].variables() if "data" in frames else None)
    arrays = [(_LABELS[key], frame.names, frame.rows) for key, frame in frames.items()]
    with contextlib.ExitStack() as stack:
        _store_fitted(options, stack)
        line = [command, *(word for key, value in options.items() for word in words(key, value))]
        try:
            report, heard = _native.run(line, arrays, states, model, noise, stack.enter_context(Progress()))
        except _native.NoAnswer as verdict:
            status, message = verdict.args
            warnings.warn(f"{status}: {in_python(message)}", AsymWarning, stacklevel=3)
            return Result._of_verdict(status, in_python(message))
        except ValueError as error:
            # An exception of the user's own has frames below this one, and stays as it is.
            if error.__traceback__ is not None and error.__traceback__.tb_next is None:
                raise ValueError(in_python(str(error))) from None
            raise
    result = Result._of_verdict("done", "") if report is None else Result(_Answer(report, {}))
    if report is not None and report.has_failed():
        heard += [f"{entry['status']}: {entry['message']}" for entry in result._entries() if entry["message"]]
    for message in heard:
        warnings.warn(in_python(message), AsymWarning, stacklevel=3)
    return result
