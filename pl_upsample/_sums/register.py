"""Put the terms of a sum on the integers of a register.

Each term t is measured from its least value, in steps of one size for all:

    t(x) = min t + step * addend(x) + residual(x),    addend(x) = round((t(x) - min t) / step).

The register reads the sum of the addends, which never overflows. The step is one that leaves no
residuals if there is such a step, and otherwise about the smallest that fits.
"""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from .._base import arrays, tracing
from .._base.arrays import Real

MOST_BITS = 22
_LEAST_USUAL_BITS = 10
_BITS_A_TERM = 4  # by default, a term of average range has at least 2**4 levels
_ROUNDING = 16  # a residual within this many float epsilons of its term's size counts as none
_NEARLY_WHOLE = 0.01  # but no value further than this from an integer counts as one
_DIVISORS = np.arange(1, 65)  # of the smallest term, which are tried as a common step
_SAMPLE = 4096  # values on which they are tried, before the best is checked on all
# Multiples of the step that would just fit without rounding. Rounding at most doubles a value.
_WIDER = 1 + np.linspace(0, 1, 129) ** 2


class Terms(NamedTuple):
    """Each term at each point of its grid, end to end; in NumPy unless they are traced."""

    values: Real
    sizes: NDArray[np.int_]

    @property
    def starts(self) -> NDArray[np.int_]:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def owners(self) -> NDArray[np.int_]:
        """The term that each value belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def split(self, values: Real) -> list[Real]:
        """An array that is laid out like the values, term by term."""
        return [values[a : a + n] for a, n in zip(self.starts, self.sizes, strict=True)]

    def largest(self, values: Real) -> Real:
        """The largest entry for each term, of such an array."""
        if isinstance(values, np.ndarray):
            return np.maximum.reduceat(values, self.starts)
        return jax.ops.segment_max(values, self.owners, len(self.sizes), indices_are_sorted=True)

    def ends(self) -> tuple[Real, Real]:
        """The least and the largest sum."""
        fixed = self.fixed()
        return -self.largest(-fixed).sum(), self.largest(fixed).sum()

    def fixed(self) -> Real:
        """The values without their derivatives, in NumPy if they are known."""
        known = tracing.known(self.values)
        return jax.lax.stop_gradient(self.values) if known is None else known.astype(float)


class Register(NamedTuple):
    """A register of ``n_bits`` whose reading s, at most ``top``, stands for ``offset + step * s``.
    The true sums lie between the ``ends``.

    ``addends`` and ``residuals`` are laid out like the terms. The residuals carry the terms'
    derivatives, and are None if the register is ``exact`` and nothing is traced.
    """

    n_bits: int
    offset: Real
    step: Real
    top: Real
    ends: tuple[Real, Real]
    addends: Real
    residuals: Real | None
    exact: bool  # false if that is not known

    def levels(self) -> Real:
        """``offset + step * s`` for each reading. Those past the top repeat it."""
        xp: Any = jnp if tracing.is_traced(self.step) else np
        return self.offset + self.step * xp.minimum(xp.arange(2**self.n_bits), self.top)

    def sums(self) -> Real:
        """The same, kept between the ends, as a payoff may be undefined beyond them."""
        return self.levels().clip(*self.ends)


def usual_bits(n_terms: int) -> int:
    """The default size of a register for terms that have to be rounded."""
    return max(_LEAST_USUAL_BITS, (n_terms - 1).bit_length() + _BITS_A_TERM)


def register_for(terms: Terms, n_bits: int | None, default: int) -> Register:
    """A register of at most ``n_bits``. Without those, integer terms that are known get all that
    they need, and other terms get the ``default``.
    """
    fixed = terms.fixed()
    known = isinstance(fixed, np.ndarray)
    xp: Any = np if known else jnp
    least = -terms.largest(-fixed)
    heights = fixed - least[terms.owners]
    ranges = terms.largest(heights)
    slack = _ROUNDING * _epsilon() * terms.largest(abs(fixed))[terms.owners]
    common, divides, whole = _common_step(xp, heights, slack)
    needed = xp.round(ranges / common).sum()

    bits = n_bits or default
    if known and n_bits is None and whole:
        bits = max(1, int(needed).bit_length())
        if bits > MOST_BITS:
            raise TooLarge(
                f"terms that are integers must fit a register of {MOST_BITS} bits, but need "
                f"{bits}. Pass n_bits to round them, or use larger units."
            )
    exact = divides & (needed < 2**bits)
    step = xp.where(exact, common, _fitting_step(xp, ranges, bits))
    addends, top = xp.round(heights / step), xp.round(ranges / step).sum()
    if known and not exact and top == 0:
        raise ValueError(
            f"n_bits must leave some term that does not round to a constant, but is {bits}. Use "
            f"{usual_bits(int(np.count_nonzero(ranges)))} or so."
        )
    residuals = xp.where(exact, 0, heights - step * addends)
    if tracing.is_traced(terms.values):
        residuals = residuals + (terms.values - jax.lax.stop_gradient(terms.values))
    elif exact:
        residuals = None
    bits = max(1, int(top).bit_length()) if known else bits
    addends = addends.astype(np.int32)
    ends = terms.ends()
    return Register(bits, ends[0], step, top, ends, addends, residuals, known and bool(exact))


class TooLarge(ValueError):
    """A sum cannot be worked out in a register, though perhaps it can in a table."""


def _epsilon() -> float:
    return float(np.finfo(arrays.float_dtype()).eps)


def _common_step(xp: Any, heights: Real, slack: Real) -> tuple[Real, Real, Real]:
    """A step, whether it divides all the heights, and whether those are integers."""
    whole = xp.all(abs(heights - xp.round(heights)) <= xp.minimum(slack, _NEARLY_WHOLE))
    if xp is np and whole:
        return max(1.0, float(math.gcd(*map(int, np.unique(heights.round()))))), np.True_, whole
    smallest = xp.where(heights > slack, heights, xp.maximum(heights.max(), _epsilon())).min()
    every = len(heights) // _SAMPLE | 1
    sample = heights[::every]
    counts = xp.round(sample * _DIVISORS[:, None] / smallest)
    totals = counts.sum(axis=1)
    steps = xp.where(totals > 0, sample.sum() / totals.clip(1), smallest)  # they round less
    best = xp.all(abs(sample - steps[:, None] * counts) <= slack[::every], axis=1).argmax()
    divides = xp.all(abs(heights - steps[best] * xp.round(heights / steps[best])) <= slack)
    return xp.where(divides, steps[best], 1), whole | divides, whole


def _fitting_step(xp: Any, ranges: Real, n_bits: int) -> Real:
    """About the smallest step at which the rounded ranges add up to less than 2**n_bits."""
    total = ranges.sum()
    steps = xp.where(total > 0, total, 1) / (2**n_bits - 1) * _WIDER
    return steps[(xp.round(ranges / steps[:, None]).sum(axis=1) < 2**n_bits).argmax()]


Pieces = tuple[tuple[int, ...], ...]  # the addends of consecutive groups of wires


def register_for_gates(terms: Terms, n_bits: int | None) -> tuple[Register, Pieces]:
    """The register of an oracle, for known terms, and the pieces that its adders take.

    A term that is linear in its variable's index is rounded qubit by qubit, so that it stays linear
    and costs one addition for each qubit, not for each point.
    """
    groups = [_pieces(values) for values in terms.split(terms.values)]
    pieces = [piece for group in groups for piece in group]
    split = Terms(np.concatenate(pieces), np.array([*map(len, pieces)]))
    varying = int(np.count_nonzero(terms.largest(terms.values) + terms.largest(-terms.values)))
    register = register_for(split, n_bits, usual_bits(varying))

    def joined(values: Real) -> Real:
        each = iter(split.split(values))
        own = ([*itertools.islice(each, len(group))] for group in groups)
        return np.concatenate([arrays.outer(tables, np.add) for tables in own])

    ends, residuals = terms.ends(), register.residuals
    offset = ends[0]
    if residuals is not None:  # the errors of a variable's qubits add up, so they are centred
        residuals = joined(residuals)
        means = np.add.reduceat(residuals, terms.starts) / terms.sizes
        means *= [len(group) > 1 for group in groups]
        offset, residuals = offset + means.sum(), residuals - means[terms.owners]
    addends = tuple(tuple(each.tolist()) for each in split.split(register.addends))
    register = register._replace(offset=offset, ends=ends, residuals=residuals)
    return register._replace(addends=joined(register.addends)), addends


def _pieces(values: Real) -> list[Real]:
    """A linear term as one term for each qubit, the most significant first; any other as it is."""
    slope = (values[-1] - values[0]) / (len(values) - 1)
    line = values[0] + slope * np.arange(len(values))
    if abs(values - line).max() > _ROUNDING * _epsilon() * abs(values).max():
        return [values]
    # Each piece starts from the first value's share, which tells how far rounding may go.
    n_qubits = len(values).bit_length() - 1
    return [values[0] / n_qubits + np.array([0, slope * 2**k]) for k in reversed(range(n_qubits))]
