"""The mass of an interval under a symmetric density, to full relative accuracy in its tails.

With S the survival function, an interval [a, b] on the upper side has the mass S(a) - S(b). That
cancels for a narrow interval, across which the density is almost a polynomial. Gauss-Legendre
quadrature takes over there.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from ..._workarounds.catalyst import scan
from ..._workarounds.xla import elementwise
from .rules import gauss

Formula = Callable[[jax.Array], jax.Array]

_NARROW = 0.01  # an interval across which log S changes by less than this is narrow
_ROOTS, _WEIGHTS = gauss(5)
_NORMAL_SERIES = 10  # terms of log_ndtr's asymptotic series; its default of 3 gives only 4e-9

# Nodes s = exp(t - exp(-t)) at equal steps in t, for an integrand that falls like exp(-s).
_STEP = 0.125
_T = np.arange(-3.5, 6.5, _STEP)
_NODES = np.exp(_T - np.exp(-_T))
_NODE_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_T))


def log_mass(log_pdf: Formula, log_sf: Formula, middle: jax.Array, width: jax.Array) -> jax.Array:
    """The log-mass within half a width of ``middle``. ``log_sf`` is needed only from 0 upward."""
    middle = jnp.where(middle < 0, -middle, middle)
    near, far = middle - width / 2, middle + width / 2
    beyond = log_sf(jnp.where(near < 0, -near, near))
    upper = jnp.where(near < 0, jnp.log1p(-jnp.exp(beyond)), beyond)
    drop = upper - log_sf(far)
    narrow = drop < _NARROW
    by_tails = upper + jnp.log(-jnp.expm1(-jnp.where(narrow, 1, drop)))

    small, centre = jnp.where(narrow, width, 0), log_pdf(middle)
    ratios = (jnp.exp(log_pdf(middle + small * r / 2) - centre) for r in _ROOTS.tolist())
    mean = sum(w * ratio for w, ratio in zip(_WEIGHTS.tolist(), ratios, strict=True))
    return jnp.where(narrow, centre + jnp.log(mean) + jnp.log(width), by_tails)


def normal_log_sf(z: jax.Array) -> jax.Array:
    """For the standard normal."""
    return log_ndtr(-z, _NORMAL_SERIES)


def student_mills_ratio(z: jax.Array, nu: jax.Array) -> jax.Array:
    """S(z) over the density of Student's t, for z >= 0, in a form that is differentiable in nu.

    With z = sqrt(nu) sinh(u), the ratio is

        sqrt(nu + z**2) * integral over s > 0 of (cosh(u + s) / cosh(u))**-nu.
    """

    def ratio(z: jax.Array, nu: jax.Array) -> jax.Array:
        root = jnp.sqrt(nu + z * z)
        slope = z / root  # tanh(u)
        length = 1 / (nu * slope + jnp.sqrt(nu))  # over which the integrand falls

        def add(total: jax.Array, node: jax.Array) -> tuple[jax.Array, None]:
            s = length * node[0]
            growth = s + jnp.log1p(jnp.expm1(-2 * s) * (1 - slope) / 2)
            return total + node[1] * jnp.exp(-nu * growth), None

        nodes = jnp.asarray(np.column_stack([_NODES, _NODE_WEIGHTS]), z.dtype)
        return root * length * scan(add, jnp.zeros_like(length), nodes)[0]

    return elementwise(ratio)(z, nu)


def laplace_log_mass(middle: jax.Array, width: jax.Array) -> jax.Array:
    """In closed form, as quadrature would not follow the kink."""
    middle = jnp.where(middle < 0, -middle, middle)
    near, far = middle - width / 2, middle + width / 2
    across = -jnp.expm1(jnp.where(near < 0, near, 0)) - jnp.expm1(-far)
    return jnp.where(near < 0, jnp.log(across), jnp.log(-jnp.expm1(-width)) - near) - math.log(2)
