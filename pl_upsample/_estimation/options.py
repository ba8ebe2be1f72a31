"""The keywords that ``estimate`` and ``estimate_risk`` share, and the limit on their time."""

import dataclasses
from typing import Any, NamedTuple, Self

from .._base import checks
from . import schedule

# default.qubit's time for one pass over the state, as a gate makes.
_SECONDS_A_PASS, _SECONDS_AN_AMPLITUDE = 5e-5, 1e-8
_FINEST = 1e-12  # half-width for a probability; the rounding of its angle is not far below
_CONFIDENCE = checks.SHARE._replace(cure="Try 0.95.")
_EPSILON = checks.POSITIVE._replace(cure="Give the half-width in the payoff's units.")
_MINUTES = checks.Rule("be positive", "Use float('inf') for no limit.", lambda v: v > 0)


@dataclasses.dataclass
class Options:
    """Checked when made, but for those that depend on the number of wires."""

    epsilon: float
    confidence: float
    seed: int | None
    device: Any
    shots: int | None
    max_minutes: float
    compressed: bool
    coupling: Any
    noisy: bool
    progress: bool

    def __post_init__(self) -> None:
        rules = {"epsilon": _EPSILON, "confidence": _CONFIDENCE, "max_minutes": _MINUTES}
        for name, rule in rules.items():
            value = checks.real(name, getattr(self, name))
            checks.check_rule(name, value, rule)
            setattr(self, name, float(value))
        for name in ("compressed", "noisy", "progress"):
            checks.option(name, getattr(self, name), (False, True))
        if self.coupling is not None and not self.compressed:
            raise ValueError(
                "coupling must be None for the exact oracle. Pass compressed=True too."
            )
        if self.seed is not None:
            self.seed = checks.integer("seed", self.seed, 0, 2**64, "Or pass None.")
        if self.shots is not None:
            self.shots = checks.integer("shots", self.shots, 1, 10**9, "Or pass None.")


class Effort(NamedTuple):
    """The gates of one oracle call, and the minutes that a simulator takes for them."""

    gates: float = 0.0
    minutes: float = 0.0

    @classmethod
    def of(cls, n_qubits: int, gates: float, passes: float) -> Self:
        """From the ``passes`` over a state of ``n_qubits`` and the flag."""
        return cls(gates, passes * (_SECONDS_A_PASS + _SECONDS_AN_AMPLITUDE * 2**n_qubits) / 60)

    def minutes_for(self, precision: float, shots: int) -> float:
        """To bound a probability to within ``precision``. A simulator runs each circuit once."""
        return schedule.likely_calls(precision, shots) * self.minutes

    def check(self, precision: float, shots: int, max_minutes: float) -> None:
        """Refuse a long run."""
        if (minutes := self.minutes_for(precision, shots)) > max_minutes:
            calls = schedule.likely_calls(precision, shots)
            duration = f"{minutes / 60:,.1f} hours" if minutes > 90 else f"{minutes:.2g} minutes"
            raise ValueError(
                f"epsilon is too small for this oracle: it needs about "
                f"{calls * max(shots, schedule.USUAL_SHOTS):.1e} oracle calls and circuits of "
                f"{calls * self.gates:.1e} gates in all, some {duration} on a simulator. Raise "
                "epsilon, use fewer qubits or a narrower window, or raise max_minutes."
            )
        if precision < _FINEST:
            raise ValueError(
                f"epsilon must leave the flag's probability a half-width of at least {_FINEST:g}, "
                f"but leaves {precision:.1e}, which rounding would swamp. Raise epsilon."
            )
