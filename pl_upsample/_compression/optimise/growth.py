"""Grow a long layout for a large state that is far from smooth, such as a photograph's.

Such a state has no short circuit to be found by luck. Each CNOT gains a little, and pruning wins
almost none back. So the effort of ``search`` is better spent on one careful growth: it compares
more widenings, without jitter, and tunes the angles for longer after each.
"""

import math

import numpy as np

from .ansatz import Ansatz
from .search import Search, Trial, Tuning

_START, _BETWEEN = Tuning(20, 0.02), Tuning(12, 0.002)
_CNOTS_A_WIDENING = 30  # one more widening is taken at once for so many CNOTs in the layout
_RECENT = 0.7  # the rate of gain is read from where the layout had this share of its CNOTs
_EFFORT_POWER = 2.0  # the effort so far rises at least with this power of the CNOTs
_SETTLED = 40  # CNOTs, before which that rate says little


class Growth(Search):
    """A search that only adds CNOTs."""

    _shortlist, _jitter = 480, (1, 1)

    def grown(self, fewer_than: float) -> Ansatz | None:
        """The first good layout, unless it would take too many CNOTs or too much effort."""
        trial = self.tune(self._product(), *_START)
        history = [trial]
        while not trial.good:
            needed = trial.cnots + _still_needed(history)
            foreseen = self.spent * (needed / max(trial.cnots, 1)) ** _EFFORT_POWER
            if needed >= fewer_than or foreseen > self._effort:
                return None
            # Each widening takes two CNOTs, and near the end they are added one by one.
            count = 1 + int(min(trial.cnots / _CNOTS_A_WIDENING, (needed - trial.cnots) / 4))
            ansatz = trial.ansatz
            for widening in sorted(self._widenings(trial, count), reverse=True):
                ansatz = ansatz.widened(*widening)
            history.append(trial := self.tune(self._shaken(ansatz), *_BETWEEN))
        return trial.ansatz


def _still_needed(history: list[Trial]) -> float:
    """The CNOTs to add if each goes on lowering the error by the same factor; that is hopeful."""
    last = history[-1]
    if last.cnots < _SETTLED:
        return 0.0
    before = max((t for t in history if t.cnots <= _RECENT * last.cnots), key=lambda t: t.cnots)
    gained, left = np.log([before.errors.max() / last.errors.max(), last.errors.max()])
    return left / gained * (last.cnots - before.cnots) if gained > 0 else math.inf
