"""The Fisher information of x = mean + factor @ e, which needs no table of x.

A change of the parameters gives b = factor^-1 d(mean), A = factor^-1 d(factor), and a change s_j of
each noise's log-density. With psi_j for the slope of that log-density, the score is a sum over the
noises of

    s_j - psi_j v_j - (psi_j e_j + 1) A_jj,    where v_j = b_j + sum_{k < j} A_jk e_k.

Each has a mean of zero given the earlier noises, so their variances add up. The mean over e_j is a
quadrature. That over the earlier ones is taken from the data, as they may have no variance.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from .._base.arrays import Floats
from .._distributions.base import Distribution
from .._distributions.combined.correlated import Correlated
from .._distributions.families.joint import MultivariateNormal
from .._distributions.families.location_scale import LocationScale, Normal
from .._distributions.windows.mass_profile import profile_of
from .parameters import Packing

Linear = MultivariateNormal | Correlated

_U = np.linspace(-10, 10, 500)  # the nodes lie sinh(u) scales from a noise's mode


def noises_of(distribution: Linear) -> tuple[Distribution, ...]:
    if isinstance(distribution, Correlated):
        return distribution.noises
    return (Normal(0, 1),) * distribution._dimension()


def nodes_for(distribution: Linear) -> Floats:
    """A row of nodes for each noise. They serve throughout, as a fit does not move a noise."""
    profiles = [profile_of(noise._parts()[0][1]) for noise in noises_of(distribution)]
    return np.array([each.mode.item() + each.scale.item() * np.sinh(_U) for each in profiles])


def _log_pdfs(noises: tuple[Distribution, ...], rows: jax.Array) -> jax.Array:
    """Of each noise at its own row. Noises of one family are a batch, which compiles only once."""
    alike = len({*map(jax.tree.structure, noises)}) == 1 and isinstance(noises[0], LocationScale)
    if alike:
        return jax.tree.map(lambda *each: jnp.stack(each), *noises)._log_pdf(rows)
    return jnp.concatenate([e._log_pdf(row[None]) for e, row in zip(noises, rows, strict=True)])


def log_pdf(distribution: Correlated, x: jax.Array) -> jax.Array:
    """At rows of points."""
    factor = distribution.factor
    e = jax.scipy.linalg.solve_triangular(factor, (x - distribution.mean[None]).T, lower=True)
    return _log_pdfs(distribution.noises, e).sum(axis=0) - jnp.log(factor.diagonal()).sum()


def linearised(packing: Packing, free: jax.Array, leaves: list[Any], nodes: jax.Array) -> Any:
    """The slopes of the mean, the factor and the noises' log-densities; those three, and psi."""

    def terms(free: jax.Array) -> Any:
        found = packing.distribution(packing.values(free, leaves), leaves)
        factor = found.factor if isinstance(found, Correlated) else jnp.linalg.cholesky(found.cov)

        def log_pdfs(e: jax.Array) -> jax.Array:
            if isinstance(found, MultivariateNormal):
                return -e * e / 2
            return _log_pdfs(found.noises, e)

        logs, psi = jax.jvp(log_pdfs, [nodes], [jnp.ones_like(nodes)])
        return (found.mean, factor, logs), (found.mean, factor, logs, psi)

    return jax.jacfwd(terms, has_aux=True)(free)


def fisher_information(slopes: Any, at: Any, nodes: Floats, samples: Floats) -> Floats:
    """From the two results of ``linearised``."""
    (by_mean, by_factor, by_logs), (mean, factor, logs, psi) = jax.tree.map(
        lambda each: np.asarray(each, dtype=float), (slopes, at)
    )
    inverse = np.linalg.inv(factor)
    b, a = inverse @ by_mean, np.tensordot(inverse, by_factor, 1)
    earlier = np.column_stack([np.ones(len(samples)), (samples - mean) @ inverse.T])
    moments: Any = np.linalg.qr(earlier / np.sqrt(len(samples)), mode="r")  # of 1 and the noises
    moments *= np.sign(moments[0, 0])
    rows = []  # the information is the sum of their outer products
    for j, e in enumerate(nodes):
        known = np.isfinite(logs[j]) & np.isfinite(psi[j])
        roots = np.sqrt(softmax(logs[j, known] + np.log(np.cosh(_U[known]))))[:, None]
        shift = moments[: j + 1, : j + 1] @ np.vstack([b[j], a[j, :j]])  # v: its mean, then spread
        own, shapes = psi[j, known], by_logs[j, known]
        moving = np.flatnonzero(shapes.any(axis=0))
        features = roots * np.column_stack([-own, -own * e[known] - 1, shapes[:, moving]])
        weights = np.vstack([shift[0], a[j, j], moving[:, None] == np.arange(b.shape[1])])
        rows += [
            np.linalg.qr(features, mode="r") @ weights,
            np.linalg.norm(features[:, 0]) * shift[1:],
        ]
    stacked = np.vstack(rows)
    return stacked.T @ stacked
