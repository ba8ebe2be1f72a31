"""Plan a tensor train: approximate the density, search the sites, and check the result."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from ...._base.arrays import Floats, float_dtype
from ...._base.grid_warnings import quiet
from ...._sources.base import Source
from ...._sources.lookup import Lookup
from ...._tables.diagnostics import warn_of_a_ridge, warn_of_an_error
from ...._workarounds.precision import in_float64
from ...method import STANDARD_ERRORS, Method, Request, Solution, Unreachable
from ...optimise.ansatz import infidelity
from ...reading import OnHost, WholeTable, lookup_for, on_host
from ...resolution import EXACT_QUBITS
from ..table.planning import is_large
from . import bonds, sites
from .carriages import Schmidt, overlap, state_of
from .check import Truth, checked
from .cross import Cross
from .foresight import covariance_of, likely_entries, suits_training
from .part import MOST_BITS, TrainPart
from .samples import Points, gibbs_points, swept

_CNOTS_A_SITE = 20  # a searched circuit with fewer for each variable is seldom beaten by a train
_FEWEST_BITS, _ALL_BITS = 8, 13  # with many variables: for each, and for all their values together
_ROUNDS, _MORE_POINTS = 3, 24  # of the cross approximation, which gains its worst points in each
_GOOD_ENOUGH, _TOO_POOR = 0.01, 0.5  # its own error, as a share of the infidelity
_REDRAWN_POWER = 0.5
_TILT = 1e-3
_MOST_FOR_TRAINING = 1.2e-3  # infidelity of a site; with more, slopes are off by 15%
_MARGINS = (0.995, 0.8)  # the shares of what is left that the sites aim for, until one succeeds


class _Approximation(NamedTuple):
    cross: Cross
    train: Schmidt
    error: float


def _takes(source: Source, request: Request) -> bool:
    """A network must have its own circuit first, as what stops that would stop a train."""
    if source.has_parents:
        suits = request.rival is not None and max(source.qubits) <= MOST_BITS
    else:
        suits = source.is_continuous and len(source.qubits) > 1 and not source.is_signed
    if not suits or request.rival is None:
        return suits
    if (cov := covariance_of(source)) is not None:
        if request.trainable and not suits_training(cov):
            return False
        if source.n_qubits > EXACT_QUBITS:  # the rival shows that the grids hold the whole shape
            return request.rival > bonds.likely_cnots(likely_entries(cov, request.infidelity))
        if is_large(source):  # no table has been searched
            return True
    return request.rival > _CNOTS_A_SITE * len(source.qubits)


def planned_train(source: Source, request: Request) -> Solution:
    """The train, or ``Unreachable``."""
    whole = request.table_of(source)
    solution = _solved(source, whole, request)
    if request.rival is None and source.n_qubits <= EXACT_QUBITS:
        whole.warn()  # as no earlier method has
    elif request.rival is None:
        source.warn()
    return solution


def _solved(source: Source, whole: WholeTable, request: Request) -> Solution:
    precision = float_dtype()
    with in_float64():
        most = np.clip(_ALL_BITS - len(source.qubits).bit_length(), _FEWEST_BITS, MOST_BITS)
        bits = tuple(min(n, int(most)) if source.is_continuous else n for n in source.qubits)
        with quiet():
            lookup = lookup_for(source, bits, [2**n // 2 for n in bits], whole.amplitudes)
        log_at = on_host(lookup)
        points = gibbs_points(log_at, lookup.sizes)
        _warn_of_divergence(source, bits, points, precision)
        truth = _truth(source, bits, log_at, points)
        sampled = [b < n for b, n in zip(bits, source.qubits, strict=True)]
        cross, train, error = _approximated(
            lookup, log_at, points, truth, request.infidelity, sampled
        )
        followed, left = train, request.infidelity - error
        if request.trainable:
            cross = _tilted(cross, train)
            followed = _schmidt(cross, lookup) if cross.tilts.any() else train
            stricter = min(left, _MOST_FOR_TRAINING * len(bits))
            left = left if bonds.is_too_strong(followed, stricter) else stricter
        design = bonds.for_training(followed, left) if request.trainable else train

        for margin in _MARGINS:
            plan = bonds.bonds_for(design, margin * left, source.qubits)
            if cuts := bonds.too_intricate(entries := bonds.entries(design, plan)):
                raise bonds.too_strong(train, points, cuts)
            if request.rival is not None and bonds.likely_cnots(entries) > request.rival:
                raise Unreachable("a tensor train would be no shorter.")
            options = request.trainable, request.effort, request.machine
            found = sites.searched(design, plan, source.qubits, *options)
            if len(found) < len(bits):
                cuts = [cut for cut in (len(found) - 1, len(found)) if 0 <= cut < len(bits) - 1]
                raise bonds.too_strong(train, points, cuts)
            part = TrainPart(tuple(sites.polished(found, train)), cross)
            if source.n_qubits <= EXACT_QUBITS:
                solution = _measured(part, whole)
            else:
                solution = _estimated(part, train, followed, truth, lookup.normalised)
            if solution.bound <= request.infidelity:
                return solution
    raise Unreachable(f"the best reached is {solution.infidelity:.2g}. Ask for less.")


def _truth(source: Source, bits: tuple[int, ...], log_at: OnHost, points: Points) -> Truth:
    """The log-weights on the user's grids, with any further bits drawn at random."""
    if not source.is_continuous or (source.n_qubits <= EXACT_QUBITS and bits == source.qubits):
        return lambda points, _: log_at(points)
    if bits == source.qubits:
        _warn_of_ridges(source, log_at, points)
        if all(grid.tails != "wrap" for grid in source.grids):
            return lambda points, _: log_at(points)
    fine = on_host(source.lookup(bits, points[0]))
    copies = 2.0 ** np.subtract(source.qubits, bits)

    def truth(points: Points, random: np.random.Generator) -> Floats:
        return fine(points, (np.floor(random.random(points.shape) * copies) + 0.5) / copies - 0.5)

    return truth


def _warn_of_divergence(
    source: Source, bits: tuple[int, ...], points: Points, precision: Any
) -> None:
    """A smaller table is built whole, and warns by itself."""
    wrapped = any(grid.tails == "wrap" for grid in source.grids)
    if wrapped and source.is_continuous and source.n_qubits > EXACT_QUBITS:
        error_at = source.lookup(bits, points[0]).error_at
        warn_of_an_error(
            source.grids, error_at and jax.jit(lambda at: error_at(at))(points), precision
        )


def _warn_of_ridges(source: Source, log_at: OnHost, points: Points) -> None:
    peak = points[log_at(points).argmax()]
    for axis, grid in enumerate(source.grids):
        if 0 < peak[axis] < 2**grid.n_qubits - 1:
            steps = np.outer([-1, 0, 1], np.arange(len(peak)) == axis).astype(np.int32)
            warn_of_a_ridge(axis, grid, log_at(peak + steps))


def _schmidt(cross: Cross, lookup: Lookup) -> Schmidt:
    carriages = np.asarray(cross.carriages(lookup))
    if not np.isfinite(carriages).all():
        raise Unreachable("the density is NaN or infinite at some grid points. Check it there.")
    return Schmidt.of(
        [carriage[:, :size] for carriage, size in zip(carriages, lookup.sizes, strict=True)]
    )


def _approximated(
    lookup: Lookup,
    log_at: OnHost,
    points: Points,
    truth: Truth,
    allowed: float,
    sampled: list[bool],
) -> _Approximation:
    """``sampled`` marks the variables that have further bits, which no more points can follow."""
    scores, tilts = (
        np.zeros((len(lookup.sizes), max(lookup.sizes))),
        np.zeros(len(lookup.sizes) - 1),
    )
    found: list[_Approximation] = []
    cross = Cross(points, scores, tilts)
    for seed in range(1, 1 + _ROUNDS):
        train = _schmidt(cross, lookup)
        check = checked(train.carriages, train.carriages, truth, lookup.normalised, seed)
        found.append(
            _Approximation(cross, train, check.infidelity + STANDARD_ERRORS * check.standard_error)
        )
        # Together, those bits hold a third of what the last one does.
        steps = (v[:, None, None] * (c[:, ::2] - c[:, 1::2]) for c, v in zip(*train, strict=True))
        unseen = sum((step**2).sum() / 6 for step, more in zip(steps, sampled, strict=True) if more)
        hopeless = bonds.is_too_strong(train, allowed + 2 * found[-1].error)
        if hopeless or check.infidelity < _GOOD_ENOUGH * allowed + 1.5 * unseen:
            break
        # A point far from all the mass would make the cross unstable, so each is drawn again.
        worst, random = check.worst[:_MORE_POINTS], np.random.default_rng(seed)
        worst = swept(log_at, lookup.sizes, worst, _REDRAWN_POWER, random)
        worst = worst[log_at(worst) > -np.inf]
        cross = cross._replace(points=np.concatenate([cross.points, worst]))
    best = min(found, key=lambda each: each.error)
    if bonds.is_too_strong(best.train, allowed - min(best.error, _TOO_POOR * allowed)):
        raise bonds.too_strong(best.train, points)
    if not best.error < _TOO_POOR * allowed:
        raise Unreachable(
            f"the density is too rough for a tensor train, which misses it by {best.error:.2g}. "
            "Ask for less, or narrow the windows."
        )
    return best


def _tilted(cross: Cross, train: Schmidt) -> Cross:
    """Tilt the neighbours that are independent, or as good as."""
    weak = [len(values) < 2 or values[1] < _TILT / 2 for values in train.values[1:]]
    scores = [np.pad(z, (0, cross.scores.shape[1] - len(z))) for z in train.scores()]
    return Cross(cross.points, np.array(scores), _TILT * np.array(weak))


def _measured(part: TrainPart, whole: WholeTable) -> Solution:
    state = state_of(np, sites.carriages_of(part.sites), part.bits, part.qubits)
    return Solution(part, float(infidelity(np, state, np.asarray(whole.amplitudes()))))


def _estimated(
    part: TrainPart, train: Schmidt, followed: Schmidt, truth: Truth, normalised: bool
) -> Solution:
    """``followed`` is the train of the part's own cross, with any tilts."""
    circuit = sites.carriages_of(part.sites)
    with quiet():
        check = checked(circuit, train.carriages, truth, normalised, seed=0)
    gap = check.infidelity - (1 - overlap(circuit, followed.carriages) ** 2)
    return Solution(
        dataclasses.replace(part, gap=gap), check.infidelity, True, check.standard_error
    )


TRAIN = Method(_takes, planned_train, TrainPart)
