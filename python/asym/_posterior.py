"""A sampler's draws with the density that they follow."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._arrays import numbers
from ._autodiff import double_precision, flatten
from ._types import Array, Support

#: Points that JAX evaluates at once. Each may need as much memory as the data.
_TOGETHER = 256


def _in_pieces(function: Callable[[Array], Any], points: Array, precision: Callable[[], Any]) -> Array:
    """Pieces of one size, for which JAX compiles once."""
    padded = np.pad(points, ((0, -len(points) % _TOGETHER), (0, 0)), mode="edge")
    with precision():
        pieces = [np.asarray(function(piece)) for piece in np.split(padded, len(padded) // _TOGETHER)]
    return np.concatenate(pieces)[: len(points)]


def _refuse_discrete(names: list[str]) -> None:
    if names:
        raise ValueError(f"the variables {names} are discrete; sum them out of the model")


@dataclass(frozen=True)
class Posterior:
    """What :func:`marginal_likelihood` needs. A model's variables are taken to the whole line, with their Jacobians.

    Attributes:
        draws: (chain, draw, variable).
        log_posterior: Of an (n, d) array.
    """

    draws: Array = field(repr=False)
    log_posterior: Callable[[Array], Any]
    support: Support | None = None
    log_posterior_values: Array | None = field(default=None, repr=False)

    @classmethod
    def from_numpyro(cls, mcmc: Any, *model_args: Any, **model_kwargs: Any) -> Posterior:
        """From NumPyro's ``MCMC`` after its run, with the arguments that ``run`` passed to the model."""
        import jax
        from numpyro import handlers
        from numpyro.infer import util

        model = getattr(getattr(mcmc, "sampler", None), "model", None)
        if model is None or mcmc.last_state is None:
            raise ValueError("give an MCMC that has been run, and whose kernel was made from a model")
        samples = mcmc.get_samples(group_by_chain=True)
        # Views are new to JAX, which then has no rounded copies of them.
        model_args, model_kwargs = jax.tree.map(
            lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, (model_args, model_kwargs)
        )
        with double_precision():
            first = {name: values[0, 0] for name, values in samples.items()}
            trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), first))
            sites = trace.get_trace(*model_args, **model_kwargs)
            latent = {
                name: site for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]
            }
            _refuse_discrete([name for name, site in latent.items() if site["fn"].support.is_discrete])
            if unknown := [name for name in latent if name not in samples]:
                raise ValueError(f"the draws have no {unknown}; give the model the same arguments as in its run")
            _, _, cut = flatten([(name, first[name]) for name in latent])

            def unconstrain(point: Any) -> list[Any]:
                free = util.unconstrain_fn(model, model_args, model_kwargs, dict(zip(latent, cut(point), strict=True)))
                return [free[name] for name in latent]

            shape = np.shape(samples[next(iter(latent))])[:2]
            rows = np.column_stack([numbers(samples[name], name).reshape(shape[0] * shape[1], -1) for name in latent])
            _, _, cut_free = flatten(list(zip(latent, unconstrain(jax.numpy.asarray(rows[0])), strict=True)))

        def log_density(point: Any) -> Any:
            free = dict(zip(latent, cut_free(point), strict=True))
            return -util.potential_energy(model, model_args, model_kwargs, free)

        to_line = jax.jit(jax.vmap(lambda point: jax.numpy.concatenate([part.ravel() for part in unconstrain(point)])))
        compiled = jax.jit(jax.vmap(log_density))

        def in_precision(precision: Callable[[], Any]) -> Posterior:
            free = _in_pieces(to_line, rows, precision)
            _in_pieces(compiled, free[:1], precision)
            return cls(free.reshape(*shape, -1), lambda points: _in_pieces(compiled, points, precision))

        try:
            return in_precision(double_precision)
        except (ValueError, TypeError):
            # JAX keeps the model's NumPy constants as it rounded them for the sampler.
            return in_precision(contextlib.nullcontext)

    @classmethod
    def from_pymc(cls, trace: Any, model: Any = None) -> Posterior:
        """From what ``pymc.sample`` returned, and its model, which is by default that of the ``with`` block."""
        import pymc
        import pytensor

        trace, model = (model, trace) if isinstance(trace, pymc.Model) else (trace, model)
        model, posterior = pymc.modelcontext(model), getattr(trace, "posterior", trace)
        _refuse_discrete([variable.name for variable in model.discrete_value_vars])
        variables = model.free_RVs
        if unknown := [variable.name for variable in variables if variable.name not in posterior]:
            raise ValueError(f"the draws have no {unknown}; give the model that was sampled")

        def on_line(variable: Any) -> Any:
            transform = model.rvs_to_transforms[variable]
            return variable if transform is None else transform.forward(variable, *variable.owner.inputs)

        inputs = [variable.type() for variable in variables]
        outputs = pytensor.clone_replace(list(map(on_line, variables)), dict(zip(variables, inputs, strict=True)))
        unconstrain = pytensor.function(inputs, outputs, on_unused_input="ignore", allow_input_downcast=True)
        drawn = [posterior[variable.name].transpose("chain", "draw", ...).values for variable in variables]
        free = [unconstrain(*(values[index] for values in drawn)) for index in np.ndindex(*drawn[0].shape[:2])]
        names = [model.rvs_to_values[variable].name for variable in variables]
        _, _, cut = flatten(list(zip(names, free[0], strict=True)))
        log_density = model.compile_logp(jacobian=True)
        rows = np.array([np.concatenate([np.ravel(part) for part in parts]) for parts in free], float)
        return cls(
            rows.reshape(*drawn[0].shape[:2], -1),
            lambda points: [log_density(dict(zip(names, cut(point), strict=True))) for point in points],
        )

    @classmethod
    def from_emcee(cls, sampler: Any, *, discard: int = 0, thin: int = 1, support: Support | None = None) -> Posterior:
        """From an ``EnsembleSampler``, without its first ``discard`` steps. Its variables stay as they are."""
        if getattr(sampler, "iteration", 0) <= discard:
            raise ValueError(f"give an EnsembleSampler that has run for more than the {discard} steps to discard")
        draws, values = (
            get(discard=discard, thin=thin).swapaxes(0, 1) for get in (sampler.get_chain, sampler.get_log_prob)
        )
        return cls(draws, lambda points: sampler.compute_log_prob(points)[0], support, values)
