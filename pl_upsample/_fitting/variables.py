"""The loss of a tuple as a sum over its variables, each with a circuit of its own.

    -log p(x) = -sum_i log p(x_i | parents of x_i)

The circuit of a term loads the parents in the shares that the data have, and then the variable. So
no table and no circuit is larger than one variable with its parents.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from .._base import grid_warnings
from .._base.arrays import Floats
from .._sources.base import Source
from .._sources.convert import source_of
from .data import Binned, check_possible
from .loss import Geometry, Loss
from .model import GivenParents, Model, own_program
from .objective import Objective, Readout
from .parameters import Parameters


class _Term(NamedTuple):
    objective: Objective
    places: NDArray[np.intp]  # of its free numbers among all
    constant: float  # what the parents' own likelihood adds to its loss


def widest(source: Source) -> int:
    """The most qubits that a variable has together with its parents."""
    dependence = source.dependence
    return max(n + len(dependence.controls(i)) for i, n in enumerate(dependence.qubits))


class ByVariable(Loss):
    """A variable with nothing to train runs no circuit, and adds nothing to the loss."""

    parameters: Parameters

    def __init__(
        self,
        parameters: Parameters,
        source: Source,
        data: Binned,
        readout: Readout,
        where: Callable[[int], str],
    ) -> None:
        """``where`` names a column. The blocks and the shape of ``readout`` are replaced."""
        self.parameters, self._grids, self._terms = parameters, source.grids, list[_Term]()
        self._last: dict[int, tuple[bytes, tuple[float, Floats]]] = {}
        program, self._is_exact = own_program(), not readout.shots
        for index, parents in enumerate(source.dependence.parents):
            own, places = parameters.of_entry(index)
            if not len(places):
                continue
            counts = data.counts(family := (*parents, index))
            shares, grids = counts / counts.sum(), tuple(source.grids[i] for i in family)
            of_parents = shares.reshape(-1, 2 ** source.qubits[index]).sum(axis=1)
            if parents:
                model: Model = GivenParents(own, grids, of_parents, program)
            else:
                model = Model(own, source_of(own.packing.distribution({}, own.leaves), grids[0]))
            shape = tuple(2**n for n in model.blocks)
            reading = readout._replace(blocks=model.blocks, shape=shape, given=model.given)
            objective = Objective(model, reading, shares, None)
            if not model(own.start).valid:
                with grid_warnings.quiet():
                    source.rows()  # outside jit, this names the cause
            impossible = counts[objective.impossible(own.start)].sum()
            check_possible(impossible, counts.sum(), where(index))
            constant = entr(of_parents).sum() if readout.loss == "likelihood" else 0.0
            self._terms.append(_Term(objective, places, float(constant)))

    def __call__(self, free: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros(len(free))
        for index, (objective, places, constant) in enumerate(self._terms):
            key = free[places].tobytes()  # a step in one parameter leaves the other terms alone
            if not (self._is_exact and index in self._last and self._last[index][0] == key):
                self._last[index] = key, objective(free[places])
            loss, slopes = self._last[index][1]
            if not np.isfinite(loss):
                return np.inf, np.zeros(len(free))
            total += loss - constant
            gradient[places] += slopes
        return total, gradient

    def value(self, free: jax.Array) -> jax.Array:
        terms = [each.value(free[places]) - constant for each, places, constant in self._terms]
        return jnp.stack(terms).sum()

    def geometry(self, free: Floats) -> Geometry:
        """Each term's gradient has a mean of zero given the earlier variables, so they add up."""
        fisher, curvature, scatter = matrices = np.zeros((3, len(free), len(free)))
        for objective, places, _ in self._terms:
            matrices[:, places[:, None], places] += objective.geometry(free[places])[:3]
        return Geometry(fisher, curvature, scatter, self._caps(fisher))

    def finished(self, free: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        values, slopes = self.parameters.linearised(free)
        source = source_of(self.parameters.distribution(values), self._grids)
        if source.has_parents:
            source.rows()  # for its warnings
        else:
            for objective, places, _ in self._terms:
                objective.model.warn(free[places])
        return values, slopes
