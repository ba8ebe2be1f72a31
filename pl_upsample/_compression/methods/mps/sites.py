"""Pose each site's problem in turn, given the circuit so far.

Let rho be the density matrix of the bond that the circuit hands to a site, and L and R the overlaps
of the circuit's earlier and later parts with the train's. If the site is the isometry U, then

    overlap = <rho^(-1/2) L A R' | rho^(1/2) U>,

which is that of two states. The later part does not exist yet during the search, and is taken to
map the bond's levels to the first Schmidt vectors. So every site sees all the error so far.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._base import progress
from ...._base.arrays import Floats
from ...machine import Machine
from ...optimise.search import RIDGE
from ..table.part import TablePart
from ..table.peeling import with_links
from .bonds import Bonds
from .carriages import Schmidt, carry_left, carry_right
from .site_search import Effort, Problem, site_for, tuned

# In units of the effort of one call: for a new layout, and for the least and all adapted ones.
_NEW_EFFORT, _LEAST_EFFORT, _ADAPTED_EFFORT = 1.5, 0.1, 4.0
# A layout that many sites will reuse is searched afresh a few times: once for so many sites.
_SITES_A_START, _MOST_STARTS = 4, 4
_FAINT = 1e-9  # a level of the bond with less weight is left out
_MOVABLE = 4 * RIDGE
_MOST_SAVED = 1.5  # for training, the most that a site may lose, in its own shares
_MISSED = 0.05  # of a tangent's squared length, the most that a site may leave out of reach
_MISSED_A_ROOT = 1.5  # the same in roots of a site's infidelity, if that is less
# The lengths of the tangents for a correlation with the next variable, and across this one.
_NEXT, _ACROSS = 1.5, 0.8
_SWEEPS = 3


def isometry(site: TablePart, incoming: int) -> Floats:
    """The carriage of a site's circuit, for a bond of ``incoming`` qubits."""
    columns = site.core.ansatz._replace(inputs=np.eye(2**incoming)).state()
    found = columns.reshape(-1, 2 ** sum(site.qubits[1:]), 2**incoming)
    return np.moveaxis(with_links(np, found, site.links), 2, 0)


def incoming_of(sites: Sequence[TablePart]) -> list[int]:
    """The qubits of the bond before each site."""
    return [0, *(sum(site.qubits[1:]) for site in sites[:-1])]


def carriages_of(sites: Sequence[TablePart]) -> list[Floats]:
    """The train that the circuits prepare."""
    return [isometry(*pair) for pair in zip(sites, incoming_of(sites), strict=True)]


def _whitened(density: Floats) -> tuple[Floats, Floats]:
    """rho^(1/2) in columns, and rho^(-1/2) in rows, for the levels that are more than faint."""
    weights, vectors = np.linalg.eigh(density)
    roots, vectors = np.sqrt(weights[weights > _FAINT]), vectors[:, weights > _FAINT]
    return vectors * roots / np.linalg.norm(roots), vectors.T / roots[:, None]


def _levels(qubits: int, rank: int) -> Floats:
    """Schmidt vector k gets the level whose bits are those of k reversed.

    The first two are even and odd, and so are best told apart by the next variable's top bit.
    """
    order = np.arange(2**qubits).reshape((2,) * qubits).T.ravel()
    return np.eye(2**qubits, rank)[order]


def searched(
    train: Schmidt,
    bonds: Bonds,
    qubits: tuple[int, ...],
    trainable: bool,
    effort: float,
    machine: Machine,
) -> list[TablePart]:
    """The sites, up to the first for which no circuit is found."""
    sites: list[TablePart] = []
    density, left, leaning = np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1))
    efforts = effort * _NEW_EFFORT, effort * max(_LEAST_EFFORT, _ADAPTED_EFFORT / len(qubits))
    missed = min(_MISSED, _MISSED_A_ROOT * np.sqrt(bonds.allowed[-1] / len(qubits)))
    scores, reached = train.scores(), 1.0
    for index, (carriage, z) in enumerate(zip(train.carriages, scores, strict=True)):
        progress.extend(efforts[0] + efforts[1] * (len(qubits) - index))
        (inputs, inverse), incoming = _whitened(density), len(density).bit_length() - 1
        state = np.tensordot(inverse @ left, carriage, 1)
        columns, levels = [state], _levels(bonds.qubits[index], carriage.shape[-1])
        if trainable:
            following = list(zip(train.carriages, scores, strict=True))[index + 1 : index + 2]
            tangents = _tangents(state, np.tensordot(inverse @ leaning, carriage, 1), z, following)
            # No angle can move a level that has next to no weight, so little is asked of it.
            weights = (inputs**2).sum(axis=0)[:, None, None]
            columns += [each * weights / (weights + _MOVABLE) for each in tangents]
        table = np.stack([np.moveaxis(each @ levels.T, 0, 2) for each in columns], axis=-1)
        fidelity = 1 - bonds.allowed[index]
        if trainable:
            own_share = np.diff(bonds.allowed, prepend=0)[index]
            fidelity = max(fidelity, reached - _MOST_SAVED * own_share)
        problem = Problem(qubits[index], _beyond_inputs(table), inputs, fidelity, missed)
        earlier = [s for s, b in zip(sites, incoming_of(sites), strict=False) if b == incoming]
        own = machine._replace(start=machine.start + sum(qubits[:index]))
        both = len(earlier) < min(len(qubits) // _SITES_A_START, _MOST_STARTS)
        if (site := site_for(problem, earlier, Effort(*efforts, both), own)) is None:
            break
        sites.append(site)
        ours = isometry(site, incoming)
        density, leaning = (
            carry_right(density, ours, ours),
            carry_right(left, ours, carriage * z[:, None]),
        )
        left = carry_right(left, ours, carriage)
        reached = (left * levels).sum() ** 2
    return sites


def _tangents(state: Floats, leaning: Floats, z: Floats, following: Any) -> list[Floats]:
    """The state times the scores of the means, scales and correlations that reach this site.

    ``leaning`` is the state times the score of the variable before.
    """
    z, square = z[:, None], (z[:, None] ** 2 - 1) / np.sqrt(2)
    found = [state * z, state * square, leaning * z]
    for carriage, later in following:
        once, twice = (
            np.einsum("axc,x,bxc->ab", carriage, each, carriage)
            for each in (later, (later**2 - 1) / np.sqrt(2))
        )
        found += [state @ once, state @ twice, _NEXT * state * z @ once, _ACROSS * leaning @ once]
    return found


def _beyond_inputs(table: Floats) -> Floats:
    """Take from each tangent what only mixes the inputs, as the site before does that."""
    flat = table.reshape(-1, *table.shape[2:])
    basis = np.linalg.svd(flat[:, :, 0], full_matrices=False)[0]
    tangents = flat[:, :, 1:] - np.tensordot(basis, np.tensordot(basis.T, flat[:, :, 1:], 1), 1)
    return np.concatenate([flat[:, :, :1], tangents], axis=-1).reshape(table.shape)


def polished(sites: Sequence[TablePart], train: Schmidt) -> list[TablePart]:
    """The same layouts, each tuned in turn with all the others as they are."""
    sites = list(sites)
    for _ in range(_SWEEPS):
        rights = [np.ones((1, 1))]
        for ours, theirs in zip(carriages_of(sites)[:0:-1], train.carriages[:0:-1], strict=True):
            rights.append(carry_left(rights[-1], ours, theirs))
        density, left = np.ones((1, 1)), np.ones((1, 1))
        pairs = zip(train.carriages, incoming_of(sites), strict=True)
        for index, (carriage, incoming) in enumerate(pairs):
            inputs, inverse = _whitened(density)
            state = np.tensordot(inverse @ left, carriage, 1) @ rights.pop().T
            table = np.moveaxis(state, 0, 2)[..., None]
            sites[index] = tuned(sites[index], Problem(0, table, inputs, 0, 1))
            ours = isometry(sites[index], incoming)
            density, left = carry_right(density, ours, ours), carry_right(left, ours, carriage)
    return sites
