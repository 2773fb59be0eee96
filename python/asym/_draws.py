"""What a sampler's own records, and the rounding of its draws, say against those draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._types import Array

#: Draws pile up if this share of them, and so many times as many as tie elsewhere, lie within so many units of the last
#: place of their extreme.
_PILE_SHARE, _PILE_FACTOR, _PILE_WIDTH = 1e-3, 4, 8


def divergences(statistics: Any) -> list[str]:
    """From ArviZ's ``sample_stats``, or NumPyro's extra fields."""
    count = int(np.sum(np.asarray(statistics["diverging"]))) if "diverging" in statistics else 0
    text = (
        f"{count} of the sampler's transitions diverged, so the draws may miss a part of the posterior, and log Z "
        "may be too low by more than its error; reparameterise the model, or raise the target acceptance rate"
    )
    return [text] if count else []


def _piles_up(values: Array, is_single: bool) -> bool:
    """A chain that stays put counts once."""
    stays = values[np.append(True, values[1:] != values[:-1])]
    ends = np.array([stays.min(), stays.max()], np.float32 if is_single else float)
    largest = max(np.sum(np.abs(stays - end) <= _PILE_WIDTH * np.spacing(np.abs(end))) for end in ends)
    if largest < max(_PILE_FACTOR, _PILE_SHARE * len(values)):
        return False
    return bool(largest >= _PILE_FACTOR * np.quantile(np.unique(stays, return_counts=True)[1], 0.9))


def piles(draws: Mapping[str, Array]) -> list[str]:
    """Each variable has a row for each draw."""
    with np.errstate(all="ignore"):
        is_single = all((rows == rows.astype(np.float32)).all() for rows in draws.values())
        names = [
            name
            for name, rows in draws.items()
            if rows.size and any(_piles_up(column, is_single) for column in rows.reshape(len(rows), -1).T)
        ]
    text = (
        f"the draws of {', '.join(names[:8])} pile up at a bound, where {'single' if is_single else 'double'} "
        "precision cannot tell them apart, so log Z may be off by more than its error; sample "
        + ("in double precision" if is_single else "their logarithm or their logit")
    )
    return [text] if names else []


def improper(names: list[str]) -> list[str]:
    text = f"the priors of {names} are improper, so log Z has an arbitrary constant; give them proper ones"
    return [text] if names else []


def refuse_unusable(discrete: list[str], missing: list[str], remedy: str) -> None:
    if discrete:
        raise ValueError(f"the variables {discrete} are discrete; sum them out of the model")
    if missing:
        raise ValueError(f"the draws have no {missing}; {remedy}")
