"""Which terms of a variable's phase to keep, and their angles.

The phase is sum theta_ap z_a z_p, where z_a are the centred bits of the frequency and z_p those of
the parents. An error d in the angles costs about the variance of the phase that it gives,

    infidelity = sum d_ap A_ab P_pq d_bq = d' G d,

where A and P are the covariances of the two sets of bits. Bits are correlated, so the terms that
stay can make up for one that goes. Then dropping term t costs only theta_t**2 / (G^-1)_tt.

A parent's bit keeps its terms with the first few bits of the frequency's chain. Their number is its
*depth*. It takes one CNOT for each, and one more to restore the bit.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from ...._base.arrays import Floats

_NEGLIGIBLE = 0.003  # of the price of a CNOT: a term that is worth less by itself is not tried


class Phase(NamedTuple):
    """The exact angles, with a row for each bit of the chain, and the covariances A and P."""

    exact: Floats
    own: Floats
    parents: Floats

    def kept(self, depths: Any) -> tuple[Any, ...]:
        """The rows and the columns of the terms, column by column."""
        return np.nonzero(np.arange(len(self.own)) < depths[:, None])[::-1]

    def fitted(self, depths: Any) -> tuple[Floats, float, Floats]:
        """The best angles for these terms, the infidelity that they leave, and G^-1."""
        rows, columns = kept = self.kept(depths)
        dropped = self.exact.copy()
        dropped[kept] = 0
        pull = self.own @ dropped @ self.parents
        inverse = np.linalg.inv(
            self.own[np.ix_(rows, rows)] * self.parents[np.ix_(columns, columns)]
        )
        extra = inverse @ pull[kept]
        return self.exact[kept] + extra, (pull * dropped).sum() - extra @ pull[kept], inverse

    def depths_worth_trying(self, price: float) -> Any:
        alone = self.exact**2 * np.outer(self.own.diagonal(), self.parents.diagonal())
        levels = np.arange(1, len(self.own) + 1)[:, None]
        return (levels * (alone > _NEGLIGIBLE * price)).max(axis=0)


class Pruning(NamedTuple):
    """Starting from ``depths``, the columns that lose their last term, one after another."""

    depths: Any
    columns: Any
    errors: Floats  # before any step, and after each
    cnots: Any  # likewise

    def after(self, steps: int) -> Any:
        return self.depths - np.bincount(self.columns[:steps], minlength=len(self.depths))

    def steps_at(self, price: float) -> int:
        """Where the error plus the price of the CNOTs is least."""
        return int((self.errors + price * self.cnots).argmin())


def pruned(phase: Phase, depths: Any, least: Any) -> Pruning:
    """Drop the term that loses least for the CNOTs that it saves, down to the ``least`` depths."""
    start = np.maximum(depths, least)
    angles, error, inverse = phase.fitted(start)
    depths, last, inverse = start.copy(), start.cumsum() - 1, np.asfortranarray(inverse)
    columns, errors, cnots = [], [error], [cnots_of(start)]
    while len(free := np.flatnonzero(depths > least)):
        losses = angles[last[free]] ** 2 / inverse.diagonal()[last[free]]
        best = (losses / (1 + 1 / depths[free])).argmin()
        column, term = free[best], last[free[best]]
        row = inverse[:, term].copy()
        angles = angles - row * angles[term] / row[term]
        inverse = dger(-1 / row[term], row, row, a=inverse, overwrite_a=True)
        depths[column] -= 1
        last[column] -= 1
        columns.append(column)
        errors.append(errors[-1] + losses[best])
        cnots.append(cnots[-1] - 1 - (depths[column] == 0))
    return Pruning(start, np.array(columns, int), np.array(errors), np.array(cnots))


def cnots_of(depths: Any) -> int:
    return int(depths.sum() + np.count_nonzero(depths))
