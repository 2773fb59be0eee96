"""Runs a JAX function in double precision, and leaves JAX as it was.

JAX remembers each NumPy array in the precision in which it first met it, so a function that runs in both precisions
fails in the second. The user's function is therefore only traced, under the user's own setting. The program that this
gives is run again, operation by operation, with every float widened.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._types import Array

#: Calls whose body takes their place. Any derivative has been taken before.
_CALLS = {"jit", "pjit", "closed_call", "core_call", "remat", "remat2", "checkpoint", "custom_jvp_call"}
_CALLS |= {"custom_vjp_call", "custom_vjp_call_jaxpr"}
#: Operations that only exist in the precision in which they were written.
_FIXED = {"bitcast_convert_type", "pure_callback", "io_callback", "debug_callback", "ffi_call", "reduce_precision"}


def precision(is_double: bool) -> Any:
    """A context, which holds for this thread."""
    import jax.experimental

    return (jax.enable_x64 if hasattr(jax, "enable_x64") else jax.experimental.enable_x64)(is_double)


def is_double() -> bool:
    import jax

    return bool(jax.dtypes.canonicalize_dtype(float) == np.float64)


def _wide(dtype: Any) -> Any:
    import jax.numpy as jnp

    if jnp.issubdtype(dtype, jnp.floating):
        return np.dtype(np.float64)
    return np.dtype(np.complex128) if jnp.issubdtype(dtype, jnp.complexfloating) else dtype


def _constant(value: Any, dtype: Any) -> Any:
    """A copy, of which JAX remembers nothing. A number that was typed with a few digits gets them back."""
    import jax

    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(dtype, jax.dtypes.extended):
        return value
    array = np.array(value, _wide(dtype))
    if dtype != np.float32 or isinstance(value, float):
        return array
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(array))), 0, 22)
        typed = np.round(array * scale) / scale
        is_typed = typed.astype(np.float32) == array
    # Among computed numbers, some are that close to six digits by chance.
    return np.array(typed) if (is_typed | ~np.isfinite(array)).all() else array


def _widened_parameter(value: Any) -> Any:
    """A type, or the bodies of a loop, a branch or a scatter."""
    import jax
    from jax.extend import core

    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        inputs = [variable.aval for variable in getattr(value, "jaxpr", value).invars]
        shapes = [jax.ShapeDtypeStruct(aval.shape, _wide(aval.dtype)) for aval in inputs]
        body = jax.make_jaxpr(lambda *arguments: _run(value, arguments))(*shapes)
        return body if isinstance(value, core.ClosedJaxpr) else body.jaxpr
    if isinstance(value, tuple) and any(isinstance(part, core.Jaxpr | core.ClosedJaxpr) for part in value):
        return getattr(value, "_make", tuple)(map(_widened_parameter, value))
    return _wide(value) if isinstance(value, np.dtype) else value


def _run(program: Any, arguments: Sequence[Any]) -> list[Any]:
    from jax import lax
    from jax.extend import core

    body = getattr(program, "jaxpr", program)
    constants = zip(body.constvars, getattr(program, "consts", ()), strict=True)
    known = {variable: _constant(value, variable.aval.dtype) for variable, value in constants}
    known.update(zip(body.invars, arguments, strict=True))

    def read(atom: Any) -> Any:
        return _constant(atom.val, atom.aval.dtype) if isinstance(atom, core.Literal) else known[atom]

    def cast(value: Any, dtype: Any) -> Any:
        return value if value.dtype == dtype else lax.convert_element_type(value, dtype)

    for step in body.eqns:
        inputs, primitive = list(map(read, step.invars)), step.primitive
        if primitive.name in _CALLS:
            called = next(step.params[key] for key in ("jaxpr", "call_jaxpr", "fun_jaxpr") if key in step.params)
            known.update(zip(step.outvars, _run(called, inputs), strict=True))
            continue
        if primitive.name in _FIXED:
            inputs = [cast(value, atom.aval.dtype) for value, atom in zip(inputs, step.invars, strict=True)]
            found = primitive.bind(*inputs, **step.params)
        else:
            parameters = {key: key != "weak_type" and _widened_parameter(value) for key, value in step.params.items()}
            found = primitive.bind(*inputs, **parameters)
        for variable, value in zip(step.outvars, found if primitive.multiple_results else [found], strict=True):
            known[variable] = cast(value, _wide(variable.aval.dtype))
    return list(map(read, body.outvars))


def in_double_precision(function: Callable[..., Any]) -> Callable[..., list[Array]]:
    """From a function of float arrays to one of NumPy arrays, which lists its results. It compiles once for each shape.

    The user's setting is double precision if it is so now, or at the first call with a shape.
    """
    import jax.extend

    was_double, compiled = is_double(), {}

    def compile_for(shapes: Sequence[tuple[int, ...]]) -> Any:
        with precision(is_wide := was_double or is_double()):
            inputs = [jax.ShapeDtypeStruct(shape, np.float64 if is_wide else np.float32) for shape in shapes]
            # A new function each time, so that JAX keeps no program of the user's.
            program = jax.make_jaxpr(lambda *arguments: function(*arguments))(*inputs)
        with precision(True):
            inputs = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
            run = jax.extend.core.jaxpr_as_fun(program if is_wide else _widened_parameter(program))
            return jax.jit(run).lower(*inputs).compile()

    def call(*arguments: Array) -> list[Array]:
        if (shapes := tuple(argument.shape for argument in arguments)) not in compiled:
            compiled[shapes] = compile_for(shapes)
        with precision(True):
            return list(map(np.asarray, compiled[shapes](*arguments)))

    return call
