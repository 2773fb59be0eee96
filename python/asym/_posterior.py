"""A sampler's draws with the density that they follow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from . import _numpyro, _pymc
from ._types import Array, Support


@dataclass(frozen=True)
class Posterior:
    """What :func:`marginal_likelihood` needs. A model's variables are taken to the whole line, with their Jacobians.

    Attributes:
        draws: (chain, draw, variable).
        log_posterior: Of an (n, d) array.
        warnings: What the sampler or the model says against them. The marginal likelihood repeats it.
        has_proper_priors: Whether it is sure to integrate. Its far tails, where rounding can make it look flat, are
            then not examined.
    """

    draws: Array = field(repr=False)
    log_posterior: Callable[[Array], Any]
    support: Support | None = None
    log_posterior_values: Array | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()
    has_proper_priors: bool = False

    @classmethod
    def from_numpyro(cls, mcmc: Any, *model_args: Any, **model_kwargs: Any) -> Posterior:
        """From NumPyro's ``MCMC`` after its run, with the arguments that ``run`` passed to the model."""
        return cls(**_numpyro.read(mcmc, model_args, model_kwargs))

    @classmethod
    def from_pymc(cls, trace: Any, model: Any = None) -> Posterior:
        """From what ``pymc.sample`` returned, and its model, which is by default that of the ``with`` block."""
        return cls(**_pymc.read(trace, model))

    @classmethod
    def from_emcee(cls, sampler: Any, *, discard: int = 0, thin: int = 1, support: Support | None = None) -> Posterior:
        """From an ``EnsembleSampler``, without its first ``discard`` steps. Its variables stay as they are."""
        if getattr(sampler, "iteration", 0) <= discard:
            raise ValueError(f"give an EnsembleSampler that has run for more than the {discard} steps to discard")
        draws, values = (
            get(discard=discard, thin=thin).swapaxes(0, 1) for get in (sampler.get_chain, sampler.get_log_prob)
        )
        # The pool may be closed by now. To copy a sampler would take that pool from it.
        serial = object.__new__(type(sampler))
        vars(serial).update(vars(sampler), pool=None)
        return cls(draws, lambda points: serial.compute_log_prob(points)[0], support, values)
