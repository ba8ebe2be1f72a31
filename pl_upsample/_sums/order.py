"""The order in which a sum's blocks are added, and which of them are held at each step.

A block is held, with an axis of its own, from its own step to that of its last child.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.dependence import Dependence

_LONGEST_PATTERN = 6  # steps, for a borrower that is described by several variables


class Form(NamedTuple):
    """All that a step's compiled code depends on."""

    held: tuple[int, ...]  # the qubits of each block that is held before it
    kept: tuple[bool, ...]  # whether each is still needed after it
    qubits: int  # of the new block
    stays: bool  # whether that has children

    @property
    def kept_qubits(self) -> int:
        return sum(n for n, kept in zip(self.held, self.kept, strict=True) if kept)

    @property
    def width(self) -> int:
        """The qubits of the largest array that the step makes, besides those of the register."""
        return max(sum(self.held), self.kept_qubits + self.qubits)

    @property
    def axes(self) -> list[int]:
        """The held axes, with the kept ones first."""
        return sorted(range(len(self.held)), key=lambda axis: not self.kept[axis])


class Step(NamedTuple):
    """One block, and those that are held when it is added."""

    block: int
    held: tuple[int, ...]
    form: Form

    def rows(self, dependence: Dependence) -> NDArray[np.int_]:
        """The block's row for each reading of the held blocks, of shape (kept, dropped)."""
        shape, axes = [2**n for n in self.form.held], self.form.axes
        found = np.zeros(shape, int)
        readings = np.indices(shape, sparse=True)
        for parent in dependence.parents[self.block]:
            found = (found << dependence.qubits[parent]) + readings[self.held.index(parent)]
        return found.transpose(axes).reshape(2**self.form.kept_qubits, -1)


@functools.lru_cache(16)
def steps_of(dependence: Dependence) -> tuple[Step, ...]:
    """The steps in the user's order or depth first, whichever holds less."""
    orders = _depth_first(dependence), range(len(dependence.qubits))
    options = [tuple(_steps(dependence, order)) for order in orders]
    return min(options, key=lambda steps: max(step.form.width for step in steps))


def _children(dependence: Dependence) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in dependence.qubits]
    for child, parents in enumerate(dependence.parents):
        for parent in parents:
            children[parent].append(child)
    return children


def _depth_first(dependence: Dependence) -> list[int]:
    """A block follows its last parent as soon as it can. Childless ones go first, by size."""
    children, waiting = _children(dependence), [*map(len, dependence.parents)]

    def last_first(blocks: list[int]) -> list[int]:
        return sorted(blocks, key=lambda i: (bool(children[i]), dependence.qubits[i], i))[::-1]

    order, ready = [], last_first([i for i, count in enumerate(waiting) if not count])
    while ready:
        order.append(block := ready.pop())
        for child in children[block]:
            waiting[child] -= 1
        ready += last_first([child for child in children[block] if not waiting[child]])
    return order


def _steps(dependence: Dependence, order: Sequence[int]) -> Iterator[Step]:
    qubits, to_come = dependence.qubits, [*map(len, _children(dependence))]
    held: tuple[int, ...] = ()
    for block in order:
        for parent in dependence.parents[block]:
            to_come[parent] -= 1
        kept = tuple(to_come[each] > 0 for each in held)
        form = Form(tuple(qubits[each] for each in held), kept, qubits[block], to_come[block] > 0)
        yield Step(block, held, form)
        held = tuple(each for each in (*held, block) if to_come[each])


def runs(steps: Sequence[Step]) -> Iterator[list[Sequence[Step]]]:
    """The steps as runs of a repeated pattern of forms, so that each run is one compiled loop.

    A run lists, for each place in its pattern, the steps that take that place.
    """
    start = 0
    while start < len(steps):
        period, length = 1, 1
        for each in range(1, _LONGEST_PATTERN + 1):
            end = start + each
            while end < len(steps) and steps[end].form == steps[end - each].form:
                end += 1
            repeats = (end - start) // each
            if repeats > 1 and repeats * each > length:
                period, length = each, repeats * each
        yield [steps[start + place : start + length : period] for place in range(period)]
        start += length
