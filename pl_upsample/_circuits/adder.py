"""Add up integers that other wires select, in RY and CNOT, and with no wires but the sum's own.

Bit j of a sum S is the parity of the integer q = (S - lower bits) / 2**j. So RY(pi q) turns a fresh
qubit into exactly that bit. This is the adder in Fourier space, taken
one bit at a time, so that no Fourier transform is left to undo.

The angle pi q is a sum of terms c z, where z = +-1 is the parity of some wires. A CNOT onto the
target reflects its angle about pi / 2. So a rotation by c counts as c z, where z is the parity of
all the later controls, and going from one term to the next takes a CNOT for each wire in which
their parities differ. Addends of one qubit would take two each. They take one if each of their
wires first gets the XOR of itself and the one before, which is undone at the end.

N addends of one qubit and a sum of m bits take about N (m + 2) + m**2 CNOTs. One of k qubits takes
2**k m at most.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.limits import MAX_GATE_QUBITS
from . import multiplexer
from .gates import Array, Gate

Addends = Sequence[Sequence[int]]  # for consecutive groups of wires, the integer for each reading
_Parity = int  # a set of wires, with bit w for wire w
_LEAST_CHAINED_BITS = 3  # with fewer, the XORs cost as much as they save


def n_inputs(addends: Addends) -> int:
    """The wires that select the addends."""
    return sum(len(each).bit_length() - 1 for each in addends)


def gates(addends: Addends, register: Sequence[int], constant: int = 0) -> list[Gate]:
    """Write ``constant`` plus the addends into ``register``, which is in |0> and holds that sum.

    Its most significant wire comes first. No amplitude changes its sign, and no input its value.
    """
    mean, singles, others = _expansion(addends)
    chained = len(register) >= _LEAST_CHAINED_BITS
    links = [Gate("CNOT", pair) for pair in itertools.pairwise(singles)] * chained
    bits = [1 << wire for wire in singles]
    parities = itertools.accumulate(bits) if chained else bits
    terms = [*zip(parities, singles.values(), strict=True)][::-1] + others

    found, total = links[::-1], constant + mean
    for place, target in enumerate(reversed(register)):
        # RY(pi q) leaves the next bit as a sign, and turning the other way for that bit undoes it.
        unit = (-1 if place else 1) / 2**place
        found += _turn(target, [(parity, c * unit) for parity, c in terms], total * unit)
        # From now on this bit, which is (1 - z) / 2, is subtracted.
        terms, total = [*terms, (1 << target, 2**place / 2)], total - 2**place / 2
    return found + links


def _expansion(addends: Addends) -> tuple[float, dict[int, float], list[tuple[_Parity, float]]]:
    """The sum's mean, the c of each wire that has an addend to itself, and the other terms."""
    mean, singles, others, end = 0.0, {}, [], 0
    for table in addends:
        end += (width := len(table).bit_length() - 1)
        if width > MAX_GATE_QUBITS:
            raise ValueError(
                f"a term that is not linear must have at most {MAX_GATE_QUBITS} qubits to be "
                f"added by gates, but has {width}. Use fewer qubits."
            )
        # These are in the order of a Gray code, whose neighbours differ in one wire.
        walsh = multiplexer.gate_angles(np, np.array(table, float), fresh=False)
        mean += walsh[0]
        for index in (np.flatnonzero(walsh[1:]) + 1).tolist():
            if width == 1:
                singles[end - 1] = walsh[index]
            else:
                parity = sum(1 << end - 1 - bit for bit in _members(index ^ index >> 1))
                others.append((parity, walsh[index]))
    return mean, singles, others


def _turn(target: int, terms: Sequence[tuple[_Parity, float]], constant: float) -> list[Gate]:
    """Rotate a fresh target by pi (constant + the sum of c z)."""
    found, now, before = [], None, 0.5  # at pi / 2, the first parity needs no CNOTs
    for parity, c in [*((p, c) for p, c in terms if c % 4), (0, constant - 0.5)]:
        changed = 0 if now is None else now ^ parity
        found += [Gate("CNOT", (wire, target)) for wire in _members(changed)]
        found.append(Gate("RY", (target,), angle=math.pi * math.remainder(before + c, 4)))
        now, before = parity, 0.0
    return found


def _members(parity: _Parity) -> Iterator[int]:
    while parity:
        yield (lowest := parity & -parity).bit_length() - 1
        parity ^= lowest


def rotation_gates(addends: Addends, n_bits: int) -> list[Gate]:
    """Add into the wires after the inputs, and rotate the wire after those by the sum's angle."""
    if n_bits > MAX_GATE_QUBITS:
        raise ValueError(
            f"the sum must have at most {MAX_GATE_QUBITS} bits to rotate a flag by gates, but has "
            f"{n_bits}. Pass a smaller n_bits."
        )
    register = range(first := n_inputs(addends), first + n_bits)
    return gates(addends, register) + multiplexer.gates(register, register.stop, fresh=False)


def rotation_angles(xp: Any, angles: Array) -> Array:
    """The angle in each slot of ``rotation_gates``, for the flag's angle at each sum."""
    return multiplexer.gate_angles(xp, angles, fresh=False)


def comparison_gates(addends: Addends, n_bits: int, threshold: int) -> list[Gate]:
    """On the same wires, set a fresh flag where the sum is at least ``threshold``.

    The flag is the top bit of the sum plus 2**n_bits - threshold, whose other bits stay behind.
    """
    flag = n_inputs(addends) + n_bits
    return gates(addends, [flag, *range(flag - n_bits, flag)], 2**n_bits - threshold)
