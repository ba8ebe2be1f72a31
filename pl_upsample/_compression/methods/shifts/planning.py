"""Plan Fourier shifts: the order, the bands, the spectra's circuits, and then the terms."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...._base.arrays import Floats
from ...._sources.base import Source
from ...._tables.diagnostics import warn_of_mass_outside_windows
from ...._workarounds.precision import in_float64
from ...method import Method, Request, Solution, Unreachable
from ...reading import WholeTable, model_of, on_host
from . import check
from .bands import Noise, bits_needed, loader_for, losses
from .couplings import Draft, Parents, least_depths
from .order import cheapest_order
from .part import ShiftsPart, sample_count
from .regression import Registers, Regression, Scaled
from .spectra import MOST_BAND_BITS, Band, with_chain
from .terms import Pruning, cnots_of

MOST_VARIABLES = 256

_CNOTS_A_SITE = 12  # a circuit with fewer for each variable is not beaten by shifts
_SAMPLES = 2**15  # for the covariances of the bits
# Of the infidelity: for what the bands leave out, and for the circuits of their spectra.
_BAND_SHARE, _LOADER_SHARE = 0.3, 0.15
_MOST_FOR_NARROW = 0.6  # of it, that bands as wide as their registers may lose
# What a site's band, spectrum or terms may each lose. An error scatters mass over the whole window,
# so ten times as much would put the slopes of variances off by 5%.
_MOST_FOR_TRAINING = 2e-5
_MOST_EFFORT = 0.5  # for one spectrum
_CNOTS_A_PAIR = 6  # that double the terms' error, which gives a first price of a CNOT
_FOR_TRAINING = 0.5  # further CNOTs for pairs that need none yet, as a share of the others
_ROUNDS, _CLOSE_ENOUGH, _AIM = 5, 0.93, 0.985  # of choosing terms; shares of the infidelity
_NAMED = 6  # variables in an error


def _takes(source: Source, request: Request) -> bool:
    count = len(source.qubits)
    worth_it = request.rival is None or request.rival > _CNOTS_A_SITE * count
    return model_of(source) is not None and 1 < count <= MOST_VARIABLES and worth_it


def planned_shifts(source: Source, request: Request) -> Solution:
    """The circuit, or ``Unreachable``."""
    with in_float64():
        solution = _solved(source, request)
    if request.rival is None:  # as no earlier method has
        source.warn()
    return solution


def _solved(source: Source, request: Request) -> Solution:
    registers, scaled = Registers(source.qubits), Scaled.of(np, source)
    count = len(source.qubits)
    price = _allowed(request, 1 / count) / (_CNOTS_A_PAIR * (count + 1) / 2)
    free = scaled.noises is None and request.machine.wiring is None
    order = cheapest_order(scaled.matrix, price) if free else tuple(range(count))
    regression = scaled.regression(np, order)
    pairs = zip(regression.noises, regression.scales / registers.sizes, strict=True)
    noises = [Noise.of(*pair) for pair in pairs]
    points, shifts, outside = _drawn(regression, noises, order, registers)
    if scaled.noises and request.rival is None:  # a normal warns by its marginals
        warn_of_mass_outside_windows(outside)
    bands = _bands(noises, shifts, registers, request)

    parents, drafts = Parents.of(registers, points), list[Draft]()
    samples = sample_count([band.bits for band in bands])
    allowed = _allowed(request, _LOADER_SHARE / count)
    effort = min(request.effort / count, _MOST_EFFORT)
    for j in order:
        loader = loader_for(bands[j], noises[j], samples, allowed, request.trainable, effort)
        drafts.append(Draft(j, bands[j], loader, [draft.variable for draft in drafts], parents))
    prunings = [draft.pruning(regression, price) for draft in drafts]
    budget = count * _allowed(request, (1 - _BAND_SHARE - _LOADER_SHARE) / count)
    most = count * _allowed(request, 1)
    if request.trainable:
        depths = _depths(prunings, budget)[0]
        plain = sum(map(cnots_of, depths)) + sum(draft.other_cnots for draft in drafts)
        cov = np.cov(points.T) + np.eye(count) / 12
        least = least_depths(drafts, cov, depths, _FOR_TRAINING * plain)
        prunings = [d.pruning(regression, price, own) for d, own in zip(drafts, least, strict=True)]

    steps = None if scaled.noises else np.linalg.inv(scaled.matrix).diagonal() ** -0.5

    def part_for(depths: Sequence[Any]) -> ShiftsPart:
        sites = tuple(d.site(regression, own) for d, own in zip(drafts, depths, strict=True))
        part = ShiftsPart(source.qubits, sites, parents.means, steps, np.empty(0))
        cores = [site.loader.moving_angles for site in sites]
        return dataclasses.replace(part, moving_angles=part.moving_for(np, regression, cores))

    like = part_for([each.depths for each in prunings])
    measure = _measure(source, request.table_of(source), regression, like)
    return _within(
        request.infidelity, budget, most, prunings, lambda depths: measure(part_for(depths))
    )


def _allowed(request: Request, share: float) -> float:
    return min(share * request.infidelity, _MOST_FOR_TRAINING if request.trainable else 1)


def _drawn(
    regression: Regression, noises: list[Noise], order: Sequence[int], registers: Registers
) -> tuple[Any, Floats, float]:
    """Random rows of indices, which wrap as the circuit's do; their shifts, in windows; and the
    share of them that has wrapped.
    """
    random, sizes, wrapped = np.random.default_rng(1), registers.sizes, np.zeros(_SAMPLES, bool)
    points, shifts = np.zeros((2, _SAMPLES, len(order)), order="F")
    for j in order:
        moved = points @ regression.weights[j] - regression.means @ regression.weights[j]
        centre = regression.means[j] + moved + regression.scales[j] * noises[j].centre
        shifts[:, j] = (centre + 0.5) / sizes[j]
        evenly = (random.permutation(_SAMPLES) + 0.5) / _SAMPLES
        turns, place = np.divmod(shifts[:, j] + noises[j].drawn(evenly), 1)
        points[:, j], wrapped = np.floor(place * sizes[j]), wrapped | (turns != 0)
    return points.astype(np.int32), shifts, float(wrapped.mean())


def _bands(
    noises: list[Noise], shifts: Floats, registers: Registers, request: Request
) -> list[Band]:
    """For each variable, the narrowest band that loses no more than its share."""
    share, bands, short = _BAND_SHARE / len(noises), [], {}
    for j, noise in enumerate(noises):
        with np.errstate(invalid="ignore"):
            lost = losses(noise, shifts[:, j])
        if not np.isfinite(lost).all():
            raise Unreachable(f"variable {j} has no mass in its window. Move its grid.")
        needed, wanted = (
            bits_needed(noise, shifts[:, j], lost, allowed)
            for allowed in (share * request.infidelity, _allowed(request, share))
        )
        bits = min(wanted, registers.bits[j], MOST_BAND_BITS)
        if bits < needed:
            too_wide = needed > MOST_BAND_BITS
            short[j] = needed, 1 if too_wide else lost[:, bits - 1].min() - lost.min()
        band = noise.band(bits, bool(lost[:, bits - 1].argmin()), shifts[:, j])
        bands.append(with_chain(band, noise.shape()))
    if sum(lost for _, lost in short.values()) > _MOST_FOR_NARROW * request.infidelity:
        raise _too_narrow(short, registers)
    return bands


def _too_narrow(short: dict[int, tuple[int, float]], registers: Registers) -> Unreachable:
    """``short`` has the bits that variables need, and what they lose without them."""
    worst = sorted(sorted(short, key=lambda j: -short[j][1])[:_NAMED])
    named = ", ".join(f"{j} needs {short[j][0]} and has {registers.qubits[j]}" for j in worst)
    more = f", and {len(short) - _NAMED} more need more" * (len(short) > _NAMED)
    needed = max(bits for bits, _ in short.values())
    cure = (
        f"Give them {needed} qubits, or narrow their windows."
        if needed <= MOST_BAND_BITS
        else f"Shifts resolve at most {MOST_BAND_BITS}. Narrow their windows, leave out a variable "
        "that the others nearly determine, or ask for less."
    )
    return Unreachable(
        "given the others, some variables are too narrow or too rough for their grids. In qubits, "
        f"variable {named}{more}. {cure}"
    )


def _depths(prunings: list[Pruning], budget: float) -> tuple[list[Any], float]:
    """The fewest terms whose errors add up to at most the budget, and that sum."""

    def at(log_price: float) -> tuple[list[int], float]:
        steps = [each.steps_at(np.exp(log_price)) for each in prunings]
        return steps, sum(each.errors[n] for each, n in zip(prunings, steps, strict=True))

    low, high = -50.0, 0.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if at(middle)[1] <= budget else (low, middle)
    steps, error = at(low)
    return [each.after(n) for each, n in zip(prunings, steps, strict=True)], error


def _measure(
    source: Source, whole: WholeTable, regression: Regression, like: ShiftsPart
) -> Callable[[ShiftsPart], Solution]:
    """Measures parts that differ from this one only in their terms."""
    if (first := like.circuit(like.moving_angles)).is_small:
        every, table = first.every_point(), np.asarray(whole.log_weights(), float)

        def summed(part: ShiftsPart) -> Solution:
            ours = part.circuit(part.moving_angles).log_amplitudes(np, every)
            return Solution(part, float(check.infidelity(np, ours, table, 0.0)[0]))

        return summed
    truth, ideal = like.truth(source), like.ideal(np, regression, like.shapes(np, regression))
    log_at, scaled = on_host(truth.lookup), Scaled.of(np, source)
    # A normal wraps in its far tails, where no sample may have been.
    outside = 0 if scaled.noises else scaled.outside(np, Registers(source.qubits).sizes).sum()
    unseen = min(outside, 1 / check.SAMPLES)

    def sampled(part: ShiftsPart) -> Solution:
        points, chances = (circuit := part.circuit(part.moving_angles)).drawn(ideal)
        ours, true = circuit.log_amplitudes(np, points), truth.at(log_at, points)
        error, deviation = check.infidelity(np, ours, true, chances)
        deviation = np.hypot(deviation, unseen)
        return Solution(part, float(error + (1 - error) * truth.left_out), True, float(deviation))

    return sampled


def _within(
    allowed: float,
    budget: float,
    most: float,
    prunings: list[Pruning],
    measure: Callable[[Any], Solution],
) -> Solution:
    """Move the terms' budget until the measured infidelity is just within what is allowed."""
    best, tried = None, set[float]()
    for _ in range(_ROUNDS):
        depths, expected = _depths(prunings, budget)
        if expected in tried:
            break
        tried.add(expected)
        bound = (solution := measure(depths)).bound
        if bound <= allowed:
            best = max(best or (0.0, solution), (expected, solution), key=lambda each: each[0])
        if best and (_CLOSE_ENOUGH * allowed < bound <= allowed or len(tried) > 2):
            break
        budget = np.clip(expected + _AIM * allowed - bound, expected / 10, most)
    if best is None:
        raise Unreachable(
            f"the best reached by Fourier shifts is {solution.infidelity:.2g}. They wrap what a "
            "window cuts off, and blur a jump. Widen the windows, use more qubits, or ask for less."
        )
    return best[1]


SHIFTS = Method(_takes, planned_shifts, ShiftsPart)
