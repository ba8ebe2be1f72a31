"""Tell who wrote a custom derivative. JAX 0.7 to 0.10 keep it untraced, in a private class."""

import os
from typing import Any

import jax

_IN_JAX = f" at {os.path.dirname(jax.__file__)}{os.sep}"


def jaxs_own_function(equation: Any) -> str | None:
    """The name and place of a function of JAX's that has a custom derivative, such as ``relu``."""
    if equation.primitive.name != "custom_jvp_call":
        return None
    sources = equation.params["jvp_jaxpr_fun"], equation.params["call_jaxpr"].jaxpr
    rule, function = (each.debug_info.func_src_info or "" for each in sources)
    return function if _IN_JAX in rule and _IN_JAX in function else None
