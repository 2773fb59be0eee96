"""The draws and the density of a PyMC model, with its variables as its sampler moves them."""

from typing import Any

import numpy as np

from ._autodiff import flatten
from ._draws import divergences, improper, piles, refuse_unusable
from ._types import Array


def _steps(transform: Any) -> list[Any]:
    return [] if transform is None else getattr(transform, "transform_list", [transform])


def _named(model: Any, law: str) -> list[str]:
    return [variable.name for variable in model.free_RVs if law in type(variable.owner.op).__name__]


def _unnormalised(model: Any) -> list[str]:
    """Warnings of the priors that PyMC takes with another mass than one."""
    import pymc
    from pymc.distributions.transforms import _default_transform

    def is_cut(variable: Any) -> bool:
        """A transform beyond the law's own restricts its support, unless it only takes the place of that one."""
        steps = [type(step).__name__ for step in _steps(model.rvs_to_transforms[variable])]
        own = _steps(_default_transform(variable.owner.op, variable))
        return "Ordered" in steps or len(steps) > len(own)

    warnings = improper(_named(model, "Flat"))
    if cut := [variable.name for variable in model.free_RVs if is_cut(variable)]:
        warnings.append(
            f"a transform restricts the priors of {cut}, which PyMC does not normalise again, so log Z is too low by a "
            "constant; for k ordered variables with one prior, add log k! to it"
        )
    if int(pymc.__version__.split(".")[0]) < 6 and (correlations := _named(model, "LKJ")):
        warnings.append(
            f"PyMC 5 does not normalise the LKJ priors of {correlations}, so log Z is off by a constant; use PyMC 6"
        )
    return warnings


def read(trace: Any, model: Any) -> dict[str, Any]:
    """The fields of a ``Posterior``."""
    import pymc
    import pytensor
    from pytensor.graph.replace import graph_replace

    trace, model = (model, trace) if isinstance(trace, pymc.Model) else (trace, model)
    model, posterior = pymc.modelcontext(model), getattr(trace, "posterior", trace)
    variables = model.free_RVs
    refuse_unusable(
        [variable.name for variable in model.discrete_value_vars],
        [variable.name for variable in variables if variable.name not in posterior],
        "give the model that was sampled",
    )
    inputs = {variable: variable.type() for variable in variables}

    def as_sampled(variable: Any) -> Any:
        transform = model.rvs_to_transforms[variable]
        return inputs[variable] if transform is None else transform.forward(inputs[variable], *variable.owner.inputs)

    # The bounds of one variable may be others.
    outputs = graph_replace(list(map(as_sampled, variables)), inputs, strict=False)
    unconstrain = pytensor.function(list(inputs.values()), outputs, on_unused_input="ignore", allow_input_downcast=True)
    drawn = {each.name: posterior[each.name].transpose("chain", "draw", ...).values for each in variables}
    chains, length = next(iter(drawn.values())).shape[:2]
    free = [unconstrain(*(values[index] for values in drawn.values())) for index in np.ndindex(chains, length)]
    rows = np.array([np.concatenate([np.ravel(part) for part in parts]) for parts in free], float)
    # A draw that was rounded onto a bound has no place on the line, so it joins the farthest one that has.
    known = np.ma.masked_invalid(rows)
    rows = np.clip(rows, known.min(axis=0).filled(-np.inf), known.max(axis=0).filled(np.inf))

    # An angle's density repeats itself along the line, so it gets the one turn around its draws.
    is_angle = [any(step.name == "circular" for step in _steps(model.rvs_to_transforms[each])) for each in variables]
    angles = np.repeat(is_angle, [np.size(part) for part in free[0]])
    lows = np.angle(np.exp(1j * rows).mean(axis=0)) - np.pi
    rows = np.where(angles, lows + (rows - lows) % (2 * np.pi), rows)
    support = [(low, low + 2 * np.pi) if angle else (-np.inf, np.inf) for low, angle in zip(lows, angles, strict=True)]

    values = [model.rvs_to_values[variable] for variable in variables]
    _, _, cut = flatten([(value.name, part) for value, part in zip(values, free[0], strict=True)])
    compiled = model.compile_logp(jacobian=True)

    def log_posterior(points: Array) -> Any:
        parts = (zip(values, cut(point), strict=True) for point in points)
        return [compiled({value.name: part.astype(value.dtype) for value, part in each}) for each in parts]

    warnings = divergences(getattr(trace, "sample_stats", ())) + _unnormalised(model)
    warnings += piles({repr(name): part.reshape(chains * length, -1).astype(float) for name, part in drawn.items()})
    return {
        "draws": rows.reshape(chains, length, -1),
        "log_posterior": log_posterior,
        "support": support if angles.any() else None,
        "warnings": tuple(warnings),
        "has_proper_priors": not _named(model, "Flat"),
    }
