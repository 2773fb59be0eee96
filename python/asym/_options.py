"""The keywords that the commands share, and their form on the command line."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Sequence[str]
Rows: TypeAlias = Literal["auto", "independent", "chains"]
Interval: TypeAlias = tuple[float | None, float | None]
Support: TypeAlias = Interval | Sequence[Interval]


class ModelOptions(TypedDict, total=False):
    """A model, its noise and any samples. Each is the flag of the same name."""

    model: Any
    alpha: float
    dim: int
    mixing: Any
    theta: float
    weights: Any
    log_density: str
    param: Mapping[str, float] | Names
    support: Support | Names
    integer: bool
    table: Any
    data: Any
    columns: str | Sequence[str | int] | None
    rows: Rows
    noise: Any
    seed: int
    threads: int | None


class Options(ModelOptions, total=False):
    """The same, with the estimators and a way to compute."""

    nonlin: Any
    gamma: float | None
    normalized: bool
    loss: str
    method: Literal["auto", "quad", "mc"]
    draws: float


def _word(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float | np.floating):
        return repr(float(value))
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(_word, value))
    return str(value)


def intervals(support: Any) -> list[tuple[float, float]]:
    """One interval or several as a list. An end that is ``None`` is infinite."""
    try:
        pairs = [support] if all(np.ndim(end) == 0 for end in support) else list(support)
        return [
            (-np.inf if low is None else float(low), np.inf if high is None else float(high)) for low, high in pairs
        ]
    except (TypeError, ValueError):
        raise ValueError(f"support is {support!r}; give (low, high), or one such pair for each variable") from None


def _span(name: str, values: Any) -> Any:
    """A list or an array holds the values themselves, so [1, 2, 4] must not be read as from, to and count."""
    if isinstance(values, str | tuple) or any(isinstance(value, str) for value in np.asarray(values, object).flat):
        return values
    points = np.asarray(values, dtype=float)
    if points.ndim == 1 and points.size:
        span = (points[0], points[-1], points.size)
        if np.allclose(points, np.linspace(*span), rtol=0, atol=1e-12 * np.ptp(points)):
            return span
        if points.min() > 0 and np.allclose(points, np.geomspace(*span), rtol=1e-12, atol=0):
            return (*span, "log")
    raise ValueError(
        f"the values of {name} are not evenly spaced on a linear or a log scale; give a tuple (from, to, count)"
    )


def words(name: str, value: Any) -> list[str]:
    """A keyword as flags."""
    flag = "--" + name.replace("_", "-")
    if value is None or isinstance(value, bool | np.bool_):
        return [flag] if value else []
    if name == "support" and not isinstance(value, str) and not all(isinstance(item, str) for item in value):
        value = [f"{low!r}:{high!r}" for low, high in intervals(value)]
    elif name == "shard" and not isinstance(value, str):
        value = _word(value).replace(",", "/")
    elif isinstance(value, Mapping):
        if name == "vary":
            value = {key: _span(key, own) for key, own in value.items()}
        value = [f"{key}={_word(own).replace(',', ':')}" for key, own in value.items()]
    if name == "vary" and not isinstance(value, str):
        return [f"{flag}={axis}" for axis in value]
    return [f"{flag}={_word(value)}"]


_NOISES = "gaussian|gengauss|model|optimal|independent|autoregressive|uniform|poisson|negbin"
_WORDS = rf"(?:{_NOISES}|auto|chains|boltzmann|is|invis|kl|theta|mse|mc|quad|truth)\b(?::\S*\w)?|0:inf"
_PHRASES = {
    "Save --format json to use the fit as --nonlin fitted:FILE.": "Give this result as nonlin= to use the fit.",
    "see asym compare": "see asym.compare",
    "--support LO:HI": "support=(low, high)",
}
#: A flag, then perhaps a word, a number or a placeholder.
_FLAG = re.compile(rf"(?<![\w-])--([a-z][a-z0-9-]*)(?: (?:(?!is )({_WORDS})|(\d+)\b(?!:)|<[^>]+>|FILE\b|N\b))?")


def in_python(message: str) -> str:
    """A message that names keywords where the library's names flags."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f'{name}="{flag[2]}"' if flag[2] else f"{name}={flag[3] or ''}"

    for on_command_line, own in _PHRASES.items():
        message = message.replace(on_command_line, own)
    return _FLAG.sub(keyword, message)
