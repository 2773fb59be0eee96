"""Scores from JAX and PyTorch, in double precision."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import numbers
from ._callback import Functions
from ._jax import in_double_precision, is_double, precision
from ._types import Array

#: The fewest points that JAX is given. It compiles for each size, so sizes are padded to powers of two.
_SMALLEST = 256


@dataclass(frozen=True)
class Differentiated:
    functions: Functions
    names: list[str]
    theta: Array
    #: From a vector to the structure in which the user gave the parameters.
    unflatten: Callable[[Array], Any]


def _entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [name + "".join(f"[{k}]" for k in index) for index in np.ndindex(*shape)]


def flatten(leaves: list[tuple[str, Any]]) -> tuple[list[str], Array, Callable[[Any], list[Any]]]:
    """The names, the vector, and what cuts such a vector into the leaves again."""
    arrays = [numbers(leaf, f"the parameter {name!r}") for name, leaf in leaves]
    names = [
        entry for (name, _), array in zip(leaves, arrays, strict=True) for entry in _entry_names(name, array.shape)
    ]
    ends = np.cumsum([array.size for array in arrays]).tolist()

    def cut(theta: Any) -> list[Any]:
        return [theta[end - leaf.size : end].reshape(leaf.shape) for leaf, end in zip(arrays, ends, strict=True)]

    return names, np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)]), cut


def _of_one_point(log_density: Callable[[Any, Any], Any], params: Any, point: Any) -> Any:
    """The function may take one point or a batch. While it is traced, a wrong guess shows in its shapes."""
    try:
        if np.prod((value := log_density(params, point)).shape) == 1:
            return value.reshape(())
    except Exception as single:
        try:
            return log_density(params, point[None]).reshape(())
        except Exception as batched:
            raise batched from single
    value = log_density(params, point[None])
    if np.prod(value.shape) != 1:
        raise ValueError(f"the log-density of one point has the shape {tuple(value.shape)}; give one number")
    return value.reshape(())


def _along(one: Callable[[Any, Any], Any], jvp: Any, jacobian: Any, arrays: Any) -> Callable[[Any, Any, Any], Any]:
    """A point's slope and curvature along a direction, then the gradient of each in the parameters."""

    def derivatives(theta: Any, point: Any, direction: Any) -> Any:
        def both(theta: Any) -> Any:
            def slope(x: Any) -> Any:
                return jvp(lambda x: one(theta, x), (x,), (direction,))[1]

            return (arrays.stack(jvp(slope, (point,), (direction,))),) * 2

        gradients, values = jacobian(both, has_aux=True)(theta)
        return arrays.concatenate([values, gradients.reshape(-1)])

    return derivatives


def from_jax(log_density: Callable[[Any, Any], Any], params: Any) -> Differentiated:
    import jax
    from jax.experimental import checkify

    paths, structure = jax.tree_util.tree_flatten_with_path(params)

    def name(path: Any) -> str:
        keys = [next(getattr(key, field) for field in ("key", "name", "idx") if hasattr(key, field)) for key in path]
        joined = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
        return joined[1:] if joined.startswith(".") else f"theta{joined}"

    names, start, cut = flatten([(name(path), leaf) for path, leaf in paths])

    def one(theta: Any, point: Any) -> Any:
        return _of_one_point(log_density, structure.unflatten(cut(theta)), point)

    many, was_double = jax.vmap(one, (None, 0)), is_double()
    values, both = in_double_precision(many), in_double_precision(jax.vmap(jax.value_and_grad(one), (None, 0)))
    pulled = in_double_precision(jax.grad(lambda theta, x, weights: many(theta, x) @ weights))

    along = in_double_precision(jax.vmap(_along(one, jax.jvp, jax.jacrev, jax.numpy), (None, 0, None)))

    def padded(x: Array) -> Array:
        return np.pad(x, ((0, max(_SMALLEST, 1 << (len(x) - 1).bit_length()) - len(x)), (0, 0)), mode="edge")

    def evaluate(theta: Array, x: Array) -> Any:
        return values(theta, padded(x))[0][: len(x)]

    def differentiate(theta: Array, x: Array) -> tuple[Any, Any]:
        found, scores = both(theta, padded(x))
        return found[: len(x)], scores[: len(x)]

    def pull_back(theta: Array, x: Array, weights: Array) -> Any:
        points = padded(x)
        return pulled(theta, points, np.pad(weights, (0, len(points) - len(x))))[0]

    def derivatives(theta: Array, x: Array, direction: Array) -> Any:
        return along(theta, padded(x), direction)[0][: len(x)]

    def overruns(theta: Array, point: Array) -> bool:
        checked = checkify.checkify(lambda *arguments: one(*arguments), checkify.index_checks)
        with precision(was_double or is_double()):
            return checked(jax.numpy.array(theta), jax.numpy.array(point))[0].get() is not None

    functions = Functions(evaluate, differentiate, pull_back, derivatives, overruns)
    return Differentiated(functions, names, start, lambda theta: structure.unflatten(cut(theta)))


def private_copy(module: Any) -> Any:
    """A module for asym alone, as a call swaps its parameters. It is in evaluation mode, so dropout is off."""
    import torch

    if not isinstance(module, torch.nn.Module):
        raise ValueError("give a torch.nn.Module, or a function of (params, x) and its params")
    # A tensor that was computed from parameters, as by weight_norm, cannot be copied with its history.
    held = (value for part in module.modules() for value in vars(part).values() if isinstance(value, torch.Tensor))
    computed = {id(tensor): tensor.detach().clone() for tensor in held if not tensor.is_leaf}
    return copy.deepcopy(module, computed).cpu().double().eval()


def from_torch(log_density: Any, params: Any) -> Differentiated:
    """With no ``params``, ``log_density`` is a :func:`private_copy`."""
    import torch

    if params is None:
        module = log_density
        params = {name: tensor for name, tensor in module.named_parameters() if tensor.requires_grad}

        def log_density(trained: Mapping[str, Any], x: Any) -> Any:
            return torch.func.functional_call(module, dict(trained), (x,))

    is_named = isinstance(params, Mapping)
    leaves = [(str(name), leaf) for name, leaf in params.items()] if is_named else [("theta", params)]
    names, start, cut = flatten(leaves)

    def unflatten(theta: Any) -> Any:
        parts = cut(torch.as_tensor(theta))
        return dict(zip(params, parts, strict=True)) if is_named else parts[0]

    def one(theta: Any, point: Any) -> Any:
        return _of_one_point(log_density, unflatten(theta), point)

    many = torch.func.vmap(one, (None, 0))

    def evaluate(theta: Array, x: Array) -> Any:
        with torch.no_grad():
            return many(torch.from_numpy(theta), torch.from_numpy(x))

    def differentiate(theta: Array, x: Array) -> tuple[Any, Any]:
        both = torch.func.vmap(torch.func.grad_and_value(one), (None, 0))
        scores, values = both(torch.from_numpy(theta), torch.from_numpy(x))
        return values, scores

    def pull_back(theta: Array, x: Array, weights: Array) -> Any:
        points, factors = torch.from_numpy(x), torch.from_numpy(weights)
        return torch.func.grad(lambda theta: many(theta, points) @ factors)(torch.from_numpy(theta))

    def derivatives(theta: Array, x: Array, direction: Array) -> Any:
        along = torch.func.vmap(_along(one, torch.func.jvp, torch.func.jacrev, torch), (None, 0, None))
        return along(*map(torch.from_numpy, (theta, x, direction)))

    return Differentiated(Functions(evaluate, differentiate, pull_back, derivatives), names, start, unflatten)
