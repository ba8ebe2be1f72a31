"""The values that a payoff takes on its grids, and their probabilities."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import limits, tracing
from .._sources.base import Source
from .._sums import contraction
from .._sums.payoff import SumPayoff
from .._sums.register import Register, Terms, TooLarge, register_for, usual_bits
from .._sums.rows import Rows, rows_of
from .payoff import Payoff, payoff_values

SMALL_TABLE = 18  # qubits, up to which a sum is not rounded unless its n_bits ask for that
# Beyond that, a classical sum takes up to this many bits, while that takes this many products.
_FINEST_BITS, _CHEAP = 16, 2**25


class Atoms(NamedTuple):
    """Values in any order, which may repeat, and their probabilities after any batch axis.

    The values have that axis too if they stand for rounded sums. ``cells()`` gives, for each value,
    how far one step of a continuous variable moves it at most; None if there is no such variable.
    """

    values: jax.Array
    probabilities: jax.Array
    cells: Callable[[], jax.Array | None]


def table_atoms(payoff: Payoff, source: Source) -> Atoms:
    """One atom for each entry of the table."""
    values = payoff_values(payoff, source)

    def cells() -> jax.Array | None:
        fixed, found = jax.lax.stop_gradient(values), None
        for index, discrete in enumerate(source.discrete()):
            if not discrete:
                along = fixed.reshape(
                    2 ** sum(source.qubits[:index]), 2 ** source.qubits[index], -1
                )
                steps = abs(jnp.asarray(jnp.gradient(along, axis=1))).ravel()
                found = steps if found is None else jnp.maximum(found, steps)
        return found

    return Atoms(values, source.probabilities(), cells)


def contracted_atoms(payoff: Payoff, source: Source) -> Atoms | None:
    """One atom for each reading of a sum's register; None where a table serves better."""
    if not isinstance(payoff, SumPayoff):
        return None
    if payoff.n_bits is None and source.n_qubits <= SMALL_TABLE:
        return None
    try:
        contraction.check_size(source)
        terms = payoff._terms_on(source.grids)
        if payoff.function is not None and tracing.is_traced(terms.values):
            terms = terms._replace(values=_once_differentiable(terms.values))
        cheap = min(_FINEST_BITS, contraction.affordable_bits(source.dependence, _CHEAP))
        register = register_for(terms, payoff.n_bits, max(cheap, usual_bits(len(source.grids))))
        contraction.check_size(source, register.n_bits)
        return atoms_in(register, payoff, source, rows_of(source), terms)
    except TooLarge:
        if source.n_qubits < limits.MAX_TABLE_QUBITS:
            return None
        raise


def atoms_in(
    register: Register, payoff: SumPayoff, source: Source, rows: Rows, terms: Terms
) -> Atoms:
    """The atoms for one register, each at the mean of the true sums that it stands for."""
    probabilities, sums = contraction.contracted(source, rows, terms, register)
    if register.residuals is None and sums.ndim > 1:
        sums = sums[0]

    def at(sums: jax.Array) -> jax.Array:
        return payoff._of_sums(sums.ravel()).reshape(sums.shape)

    def cells() -> jax.Array | None:
        if not any(rows.is_continuous):
            return None
        counts = [*map(len, contraction.variables_of(source))]
        fixed = terms.fixed()
        steps = (terms.largest(fixed) + terms.largest(-fixed)) / (terms.sizes - 1)
        half = (steps * np.repeat(rows.is_continuous, counts)).max() / 2
        middle = jax.lax.stop_gradient(sums)
        ends = (at((middle + side).clip(middle.min(), middle.max())) for side in (half, -half))
        return jax.lax.stop_gradient(abs(next(ends) - next(ends)))

    return Atoms(at(sums), probabilities, cells)


@jax.custom_jvp
def _once_differentiable(terms: jax.Array) -> jax.Array:
    """The terms. A second derivative in them would miss their spread within each reading."""
    return terms


@_once_differentiable.defjvp
def _first(primals: Any, tangents: Any) -> Any:
    return primals[0], tangents[0] * _ones(primals[0])


@jax.custom_jvp
def _ones(terms: jax.Array) -> jax.Array:
    return jnp.ones_like(terms)


@_ones.defjvp
def _second(*_: Any) -> Any:
    raise NotImplementedError(
        "terms must be differentiated only once in a sum that has no table, but are differentiated "
        "twice. Take differences of the gradient, or move the parameter into the distribution or "
        "the function."
    )
