"""What amplitude estimation needs to know of the oracle of a sum, without a table."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Self

import jax
import numpy as np

from .._base import arrays, limits, tracing
from .._base.arrays import Floats
from .._base.tracing import value_of
from .._circuits import adder
from .._circuits.gates import Gate, cnot_count
from .._sources.base import Source
from .._sums import contraction
from .._sums.payoff import SumPayoff
from .._sums.register import (
    Pieces,
    Register,
    Terms,
    TooLarge,
    register_for,
    register_for_gates,
    usual_bits,
)
from .._sums.rows import Rows, rows_of
from .._templates.distribution import DistributionStatePrep
from .._templates.machinery.encoding import Encoding
from .atoms import atoms_in, table_atoms

Statistic = Callable[[Floats, Floats], float]  # of values and their probabilities

_EXACT_TABLE = 20  # qubits, up to which the rounding's bias comes from a table
# Beyond that it comes from a finer register: with this many more bits, or this many products.
_FINER_BITS, _MOST_PRODUCTS = 6, 2**31
_ROUGHER_BITS = 2  # fewer than that, for a register that shows the finer one's own error


def _mean(values: Floats, probabilities: Floats) -> float:
    return float(probabilities @ values)


@dataclasses.dataclass(frozen=True, eq=False)
class Summed:
    """A ``SumPayoff`` on one known model. Its wires are the variables, the sum and the flag.

    ``values`` and ``probabilities`` have an entry for each reading of the sum's register.
    """

    payoff: SumPayoff
    source: Source
    values: Floats
    probabilities: Floats
    _terms: Terms
    _register: Register
    _addends: Pieces
    _rows: Rows | None  # None if the model needs a table

    @classmethod
    def of(cls, payoff: SumPayoff, source: Source) -> Self:
        """Raises ``tracing.Unknown`` if anything is traced."""
        terms = payoff._terms_on(source.grids)
        if tracing.is_traced(terms.values):
            raise tracing.Unknown
        register, addends = register_for_gates(terms, payoff.n_bits)
        try:
            contraction.check_size(source, register.n_bits)
        except TooLarge:
            if source.n_qubits > limits.MAX_TABLE_QUBITS:
                raise
            rows = None
        else:
            rows = rows_of(source)
        table = source.probabilities() if rows is None else rows.flat
        values = payoff._of_sums(register.sums())
        if tracing.is_traced((table, values)):
            raise tracing.Unknown
        if table.ndim > 1:
            raise ValueError("distribution must not be a batch here. Estimate each member in turn.")
        if rows is None:
            readings = arrays.outer(terms.split(register.addends), np.add)
            p = value_of(np.bincount(readings, value_of(table), len(values)))
        else:
            rounded = register._replace(residuals=None)
            p = value_of(contraction.contracted(source, rows, terms, rounded).probabilities)
        return cls(payoff, source, value_of(values), p / p.sum(), terms, register, addends, rows)

    @property
    def n_bits(self) -> int:
        return self._register.n_bits

    @property
    def n_wires(self) -> int:
        return self.source.n_qubits + self.n_bits + 1

    @property
    def exact(self) -> bool:
        """Whether nothing was rounded."""
        return self._register.exact

    def bias(self, statistic: Statistic = _mean) -> tuple[float, float]:
        """How far rounding moves a statistic of the payoff, and a margin that covers that."""
        if self.exact:
            return 0.0, 0.0
        best, *rougher = (float(statistic(*each)) for each in self._unrounded)
        bias = float(statistic(self.values, self.probabilities)) - best
        return bias, abs(bias) + sum(abs(each - best) for each in rougher)

    @functools.cached_property
    def _unrounded(self) -> list[tuple[Floats, Floats]]:
        """The payoff's true distribution, or else a close one and a rougher one."""
        source, terms = self.source, self._terms
        if self._rows is None or source.n_qubits <= _EXACT_TABLE:
            found = [table_atoms(self.payoff, source)]
        else:
            affordable = contraction.affordable_bits(source.dependence, _MOST_PRODUCTS)
            wanted = max(self.n_bits, usual_bits(len(source.grids))) + _FINER_BITS
            bits = max(self.n_bits, min(wanted, affordable))
            registers = [register_for(terms, bits, bits)]
            if not registers[0].exact:
                registers.append(register_for(terms, max(1, bits - _ROUGHER_BITS), bits))
            found = [atoms_in(each, self.payoff, source, self._rows, terms) for each in registers]
        return [jax.tree.map(value_of, (each.values, each.probabilities)) for each in found]

    def gates(self, shares: Floats) -> list[Gate]:
        """The gates after the loader, which set the flag with probability ``shares[reading]``."""
        changes = np.flatnonzero(np.diff(shares))
        if len(changes) == 1 and {shares[0], shares[-1]} == {0, 1}:
            found = adder.comparison_gates(self._addends, self.n_bits, int(changes[0]) + 1)
            return found + [Gate("PauliX", (self.n_wires - 1,))] * int(shares[0])
        gates = adder.rotation_gates(self._addends, self.n_bits)
        angles = adder.rotation_angles(np, 2 * np.arcsin(np.sqrt(np.asarray(shares, float))))
        return [g if g.slot is None else Gate(g.name, g.wires, angle=angles[g.slot]) for g in gates]

    def cnots(self, shares: Floats) -> int:
        """Of the exact loader and those gates."""
        return self._loader_cnots + cnot_count(self.gates(shares))

    @functools.cached_property
    def _loader_cnots(self) -> int:
        source, dependence = self.source, self.source.dependence
        if source.is_signed:  # its gates depend on its phases
            load = DistributionStatePrep(source, source.grids, range(source.n_qubits))
            return Encoding.of(load).counts().get("CNOT", 0)
        return Encoding(dependence.qubits, (), dependence.parents).counts().get("CNOT", 0)
