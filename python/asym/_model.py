"""The user's own model."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from . import _autodiff
from ._arrays import numbers
from ._callback import Callback, Functions, recoded, shaped, succeeds
from ._spaces import Space
from ._types import Array, AsymWarning, Support

Domain = Literal["real", "binary", "integer"]

#: The version of what a pickle holds.
_FORMAT = 1


@dataclass
class _Definition:
    label: str
    functions: Functions | None = None
    #: For a formula, the keywords that state it.
    flags: dict[str, Any] = field(default_factory=dict)
    names: list[str] | None = None
    theta: Array | None = None
    dim: int | None = None
    support: Support | None = None
    domain: Domain = "real"
    smoothness: Literal["linear", "smooth", "kinked"] = "smooth"
    is_hand_written: bool = False
    #: For a linear model, whose number of parameters may be unknown until it is called.
    statistics: Callable[[Array], Any] | None = None
    unflatten: Callable[[Array], Any] | None = None


def _vector(params: Mapping[str, Any] | Sequence[float] | Array | None) -> tuple[list[str] | None, Array | None]:
    if isinstance(params, Mapping):
        return _autodiff.flatten([(str(name), value) for name, value in params.items()])[:2]
    return None, None if params is None else numbers(params, "params").ravel()


def _kept(params: Any) -> Any:
    """As they are now, whatever the caller does to them later."""
    if isinstance(params, Mapping):
        return {name: numbers(value, f"the parameter {name!r}").copy() for name, value in params.items()}
    return copy.copy(_vector(params)[1])


def _differentiated(
    label: str, found: _autodiff.Differentiated, dim: int | None, support: Support | None, domain: Domain, kinks: bool
) -> _Definition:
    definition = _Definition(label, found.functions, names=found.names, theta=found.theta, unflatten=found.unflatten)
    definition.dim, definition.support, definition.domain = dim, support, domain
    definition.smoothness = "kinked" if kinks else "smooth"
    return definition


def _in_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """From a function whose last argument is one point. Each of several results is stacked."""

    def batched(*arguments: Any) -> Any:
        found = [function(*arguments[:-1], point) for point in arguments[-1]]
        return tuple(map(list, zip(*found, strict=True))) if isinstance(found[0], tuple) else found

    return batched


def _rebuild(version: int, constructor: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Model:
    if version > _FORMAT:
        raise ValueError("this model was pickled by a later asym; upgrade to read it")
    model: Model = (getattr(Model, constructor) if constructor else Model)(*arguments, **options)
    return model


class Model:
    """An unnormalized density, as batched functions of the parameters and the points.

    Args:
        log_density: ``log_density(theta, x)`` maps a vector of p parameters and an (n, d) array to n numbers.
        score: Its gradient in ``theta``, of shape (n, p). It is checked against finite differences. Without it,
            ``log_density`` returns both, or else there are no parameters.
        params: The true parameters or, with data, the start: a vector, or a mapping that also names them.
        names: A name for each parameter.
        dim: The number of variables, where the data do not show it. Only a function of one variable needs none.
        support: ``(low, high)`` or ``"circle"``, for all variables or for each, or else ``"sphere"`` or ``"simplex"``.
            The functions are never called outside it.
        domain: ``"binary"`` units come as the data have them, and else as -1 and 1.
        kinks: Whether the log-density has kinks in the parameters, as with ``abs`` or ReLU.
        vectorized: If false, the functions take one point.

    With ``given=`` or ``design=``, the covariates follow the variables as the last columns of ``x``. ``dim``,
    ``support`` and ``domain`` concern only the variables.

    A model of functions that can be pickled can be pickled too.
    """

    #: The constructor, its arguments and its keywords.
    _recipe: tuple[str, tuple[Any, ...], dict[str, Any]]

    def __init__(
        self,
        log_density: Callable[[Array, Array], Any],
        score: Callable[[Array, Array], Any] | None = None,
        params: Mapping[str, Any] | Sequence[float] | Array = (),
        *,
        names: Sequence[str] | None = None,
        dim: int | None = None,
        support: Support | None = None,
        domain: Domain = "real",
        kinks: bool = False,
        vectorized: bool = True,
    ) -> None:
        if not callable(log_density) or not (score is None or callable(score)):
            raise ValueError("log_density and score must be functions of (theta, x); for a formula use Model.formula")

        options = {"names": names, "dim": dim, "support": support, "domain": domain, "kinks": kinks}
        self._recipe = ("", (log_density, score, _kept(params)), {**options, "vectorized": vectorized})
        if not vectorized:
            log_density, score = _in_batches(log_density), None if score is None else _in_batches(score)

        def values(theta: Array, x: Array) -> Any:
            found = log_density(theta, x)
            return found[0] if isinstance(found, tuple) else found

        def both(theta: Array, x: Array) -> tuple[Any, Any]:
            found = log_density(theta, x) if score is None else (values(theta, x), score(theta, x))
            if not isinstance(found, tuple):
                raise ValueError("the model has parameters but no score; give one, or use from_jax or from_torch")
            return found[0], found[1]

        named, theta = _vector(params)
        if score is not None and (theta is None or not theta.size):
            raise ValueError("the model has a score but no parameters; give params, their true values or their start")
        self._definition = _Definition(
            "Python model",
            Functions(
                values, both, takes_one_point=(lambda theta, x: np.size(values(theta, x)) == 1) if vectorized else None
            ),
            names=named if names is None else list(names),
            theta=theta,
            dim=dim,
            support=support,
            domain=domain,
            smoothness="kinked" if kinks else "smooth",
            is_hand_written=True,
        )

    @classmethod
    def _of(cls, definition: _Definition, constructor: str, *arguments: Any, **options: Any) -> Model:
        model = cls.__new__(cls)
        model._definition, model._recipe = definition, (constructor, arguments, options)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (_FORMAT, *self._recipe)

    @classmethod
    def formula(
        cls,
        log_density: str,
        params: Mapping[str, float] | None = None,
        *,
        support: Support | None = None,
        integer: bool = False,
    ) -> Model:
        """A formula, as ``--log-density`` takes it. It runs in the library, at its full speed."""
        flags = {"log_density": log_density, "param": params or None, "support": support, "integer": integer or None}
        definition = _Definition(log_density, flags={key: value for key, value in flags.items() if value is not None})
        return cls._of(definition, "formula", log_density, params, support=support, integer=integer)

    @classmethod
    def linear(
        cls,
        statistics: Callable[[Array], Any],
        params: Mapping[str, Any] | Sequence[float] | Array | None = None,
        *,
        names: Sequence[str] | None = None,
        base: Callable[[Array], Any] | None = None,
        dim: int | None = None,
        support: Support | None = None,
        domain: Domain = "real",
        vectorized: bool = True,
    ) -> Model:
        """The exponential family ``statistics(x) @ theta + base(x)``.

        ``statistics`` maps an (n, d) array to (n, p), and a fit calls it once for each sample that it draws. With
        data, ``params`` may be left out. The other arguments are those of :class:`Model`.
        """
        if not callable(statistics):
            raise ValueError("statistics must be a function from an (n, d) array to an (n, p) array")

        options = {"names": names, "base": base, "dim": dim, "support": support, "domain": domain}
        arguments = (statistics, _kept(params))
        if not vectorized:
            statistics, base = _in_batches(statistics), None if base is None else _in_batches(base)

        def both(theta: Array, x: Array) -> tuple[Any, Any]:
            scores = shaped(statistics(x), (len(x), len(theta)), "the statistics")
            offsets = 0.0 if base is None else shaped(base(x), (len(x),), "the base")
            return scores @ theta + offsets, scores

        named, theta = _vector(params)
        takes_one_point = (lambda theta, x: np.shape(statistics(x)) == theta.shape) if vectorized else None
        functions = Functions(lambda theta, x: both(theta, x)[0], both, takes_one_point=takes_one_point)
        definition = _Definition("linear model", functions, theta=theta)
        definition.names, definition.statistics = named if names is None else list(names), statistics
        definition.dim, definition.support, definition.domain, definition.smoothness = dim, support, domain, "linear"
        return cls._of(definition, "linear", *arguments, **options, vectorized=vectorized)

    @classmethod
    def from_jax(
        cls,
        log_density: Callable[[Any, Any], Any],
        params: Any,
        *,
        dim: int | None = None,
        support: Support | None = None,
        domain: Domain = "real",
        kinks: bool = False,
    ) -> Model:
        """``log_density(params, x)`` of one point or of a batch, which JAX compiles and differentiates.

        ``params`` is any tree of arrays, whose paths name the parameters. The other arguments are those of
        :class:`Model`.
        """
        found = _autodiff.from_jax(log_density, params)
        options = {"dim": dim, "support": support, "domain": domain, "kinks": kinks}
        definition = _differentiated("JAX model", found, dim, support, domain, kinks)
        return cls._of(definition, "from_jax", log_density, found.unflatten(found.theta), **options)

    @classmethod
    def from_torch(
        cls,
        log_density: Any,
        params: Any = None,
        *,
        dim: int | None = None,
        support: Support | None = None,
        domain: Domain = "real",
        kinks: bool = False,
    ) -> Model:
        """A module that maps points to log-densities, or ``log_density(params, x)`` with a tensor or a dict of them.

        asym works on a copy of the module in evaluation mode, on the CPU, in double precision and under
        ``torch.func.vmap``. Only the parameters that require a gradient are fitted. The other arguments are those of
        :class:`Model`.
        """
        log_density = _autodiff.private_copy(log_density) if params is None else log_density
        found = _autodiff.from_torch(log_density, params)
        # The recipe has a module of its own, as a fit may be running when it is pickled.
        kept = (
            (_autodiff.private_copy(log_density), None)
            if params is None
            else (log_density, found.unflatten(found.theta))
        )
        definition = _differentiated("PyTorch model", found, dim, support, domain, kinks)
        return cls._of(definition, "from_torch", *kept, dim=dim, support=support, domain=domain, kinks=kinks)

    def unflatten(self, estimate: Any) -> Any:
        """An estimate or its errors, without any c, in the structure in which JAX or PyTorch gave the parameters."""
        definition = self._definition
        vector = numbers(estimate, "the estimate")[: None if definition.theta is None else len(definition.theta)]
        return vector if definition.unflatten is None else definition.unflatten(vector)

    def __repr__(self) -> str:
        return f"<asym.Model: {self._definition.label}>"

    def _bind(
        self, data: Array | None, has_zeros: bool, dim: int | None, covariates: int = 0, design: Array | None = None
    ) -> Callback:
        """``data`` are some of any observations, and ``has_zeros`` says that these code a binary unit from zero.

        ``dim`` leaves out the ``covariates``, which are the last columns of the data or those of a ``design``.
        """
        definition = self._definition
        assert definition.functions is not None
        if definition.domain not in ("real", "binary", "integer"):
            raise ValueError(f"the domain is {definition.domain!r}; give 'real', 'binary' or 'integer'")
        space = Space.of(definition.support, definition.domain)
        ends = space.ends
        is_open = definition.dim is None and data is None and len(ends) == 1 and dim in (None, 1) and not covariates
        is_whole = data is not None and definition.dim == data.shape[1]
        dim = next(known for known in (None if is_whole else definition.dim, dim, len(ends)) if known is not None)
        if dim < 1 or len(ends) not in (1, dim) or not all(low < high for low, high in ends):
            raise ValueError(f"the model has {dim} variables and the support {ends}; give low < high for all or each")
        if data is not None and data.shape[1] != dim + covariates:
            raise ValueError(
                f"the data have {data.shape[1] - covariates} columns, but the model has {dim} variables; "
                "give one column for each"
            )
        space = space.of_dim(dim)
        points = space.some_points() if data is None else data
        if data is None and design is not None:
            points = np.hstack([points, np.resize(design, (len(points), covariates))])
        has_zeros = has_zeros and definition.domain == "binary"

        theta = definition.theta
        if theta is None:
            if data is None:
                raise ValueError("without data, a linear model needs its true parameters; give params")
            assert definition.statistics is not None
            theta = np.zeros(_count_statistics(definition.statistics, points))
        names = [f"theta[{k}]" for k in range(len(theta))] if definition.names is None else definition.names
        if len(set(names)) != len(theta) or len(names) != len(theta) or not np.isfinite(theta).all():
            raise ValueError(f"the model has {len(theta)} parameters; give each a finite value and a name of its own")
        _check_width(definition.functions, theta, points, is_open)
        spins = recoded(points, dim, lambda units: 2 * units - 1) if has_zeros else points
        return Callback(
            definition.functions,
            definition.label,
            names,
            theta.tolist(),
            space.ends,
            space.kind,
            definition.smoothness,
            has_zeros,
            spins if definition.is_hand_written and len(theta) else None,
            points,
            covariates,
            space.angles,
        )


def _count_statistics(statistics: Callable[[Array], Any], points: Array) -> int:
    with np.errstate(all="ignore"):
        try:
            found = numbers(statistics(points.copy()), "the statistics")
            if len(points) in found.shape:
                return found.size // len(points)
        except Exception:
            if not succeeds(lambda: statistics(points[0].copy())):
                raise
        # The first call with this many then gives the hint.
        return int(np.size(statistics(points[0].copy())))


def _check_width(functions: Functions, theta: Array, points: Array, is_open: bool) -> None:
    """Refuses a function of more variables than the points have. With ``is_open``, nothing says how many it has."""
    overruns, wider = (
        functions.overruns,
        [np.resize(points, (8, points.shape[1] + extra)) for extra in (1, 2, 3, 4, 7, 63)],
    )

    def evaluate(x: Array) -> Array:
        return shaped(functions.values(theta, x.copy()), (len(x),), "the log-density")

    with functions.lock, np.errstate(all="ignore"):
        if overruns and succeeds(lambda: overruns(theta, points[0]) and not overruns(theta, wider[-1][0])):
            raise ValueError(f"the log-density reads more variables than {points.shape[1]}; give dim, or their columns")
        if not is_open:
            return
        if not succeeds(lambda: evaluate(points[:8])):
            if any(succeeds(functools.partial(evaluate, x)) for x in wider):
                raise ValueError("the log-density takes more than one variable; give dim, their number")
        elif succeeds(lambda: not np.allclose(evaluate(wider[0]), evaluate(wider[0][:, :1]), 1e-6, 0, True)):
            warnings.warn(
                "the log-density takes any number of variables, and is taken at one; give dim", AsymWarning, 5
            )
