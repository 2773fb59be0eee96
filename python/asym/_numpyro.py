"""The draws and the density of a NumPyro model, with its variables on the whole line."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import numbers
from ._autodiff import flatten
from ._draws import divergences, improper, piles, refuse_unusable
from ._jax import in_double_precision, is_double, precision
from ._types import Array

#: Points that JAX evaluates at once. Each may need as much memory as the data.
_TOGETHER = 256


def _of_rows(function: Callable[[Any], Any]) -> Callable[[Array], Array]:
    """From a function of one point. It runs on pieces of one size, for which JAX compiles once."""
    import jax

    compiled = in_double_precision(jax.vmap(function))

    def of_rows(points: Array) -> Array:
        padded = np.pad(points, ((0, -len(points) % _TOGETHER), (0, 0)), mode="edge")
        pieces = [compiled(piece)[0] for piece in np.split(padded, len(padded) // _TOGETHER)]
        return np.concatenate(pieces)[: len(points)]

    return of_rows


def _stick_fractions(shares: Any) -> Any:
    """What the sampler rounds: each share as a part of those that remain."""
    remaining = np.cumsum(shares[..., ::-1].astype(float), axis=-1)[..., ::-1]
    return (shares / np.maximum(remaining, 1e-300))[..., :-1].astype(shares.dtype)


def _off_the_bounds(rows: Any) -> Array:
    """A draw that was rounded onto a bound has no place on the line, so it moves inwards by part of its last place."""
    step = np.spacing(np.abs(rows)).astype(float) * (0.25 if rows.dtype == np.float32 else 1)
    return np.asarray(rows + step * ((rows == rows.min(axis=0)).astype(float) - (rows == rows.max(axis=0))))


def read(mcmc: Any, args: Any, kwargs: Any) -> dict[str, Any]:
    """The fields of a ``Posterior``."""
    import jax
    from numpyro import distributions, handlers
    from numpyro.infer import util

    model = getattr(getattr(mcmc, "sampler", None), "model", None)
    if model is None or mcmc.last_state is None:
        raise ValueError("give an MCMC that has been run, and whose kernel was made from a model")
    samples = {name: np.asarray(values) for name, values in mcmc.get_samples(group_by_chain=True).items()}
    first = {name: values[0, 0] for name, values in samples.items()}
    # The model runs in the precision in which it was sampled, even if the block that set that has ended.
    with precision(is_double() or any(values.dtype == np.float64 for values in samples.values())):
        started = handlers.substitute(handlers.seed(model, 0), jax.tree.map(jax.numpy.asarray, first))
        sites = handlers.trace(started).get_trace(*args, **kwargs).items()
        latent = {name: site["fn"] for name, site in sites if site["type"] == "sample" and not site["is_observed"]}
        refuse_unusable(
            [name for name, law in latent.items() if law.support.is_discrete],
            [name for name in latent if name not in samples],
            "give the model the same arguments as in its run",
        )
        _, start, cut = flatten([(name, first[name]) for name in latent])

        def unconstrain(point: Any) -> list[Any]:
            free = util.unconstrain_fn(model, args, kwargs, dict(zip(latent, cut(point), strict=True)))
            return [free[name] for name in latent]

        shapes = jax.eval_shape(unconstrain, jax.numpy.asarray(start))
        _, _, cut_free = flatten([(name, np.zeros(part.shape)) for name, part in zip(latent, shapes, strict=True)])

        def log_density(point: Any) -> Any:
            return -util.potential_energy(model, args, kwargs, dict(zip(latent, cut_free(point), strict=True)))

        to_line = _of_rows(lambda point: jax.numpy.concatenate([part.ravel() for part in unconstrain(point)]))
        log_posterior = _of_rows(log_density)

    chains, length = samples[next(iter(latent))].shape[:2]
    rows = {name: samples[name].reshape(chains * length, -1) for name in latent}
    draws = to_line(np.column_stack(list(rows.values())).astype(float))
    if (lost := ~np.isfinite(draws).all(axis=1)).any():
        draws[lost] = to_line(np.column_stack(list(map(_off_the_bounds, rows.values())))[lost])

    def innermost(part: Any, attribute: str) -> Any:
        return innermost(getattr(part, attribute), attribute) if hasattr(part, attribute) else part

    for name, law in latent.items():
        if isinstance(innermost(law.support, "base_constraint"), type(distributions.constraints.simplex)):
            rows[name] = np.column_stack([rows[name], _stick_fractions(samples[name]).reshape(chains * length, -1)])
    flat = [
        name for name, law in latent.items() if isinstance(innermost(law, "base_dist"), distributions.ImproperUniform)
    ]
    warnings = divergences(mcmc.get_extra_fields()) + piles({repr(name): numbers(rows[name], name) for name in rows})
    return {
        "draws": draws.reshape(chains, length, -1),
        "log_posterior": log_posterior,
        "warnings": (*warnings, *improper(flat)),
        "has_proper_priors": not flat,
    }
