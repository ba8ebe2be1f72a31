"""The likelihood straight from the density, at the samples themselves: no table and no circuit."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import checks, grid_warnings
from .._base.arrays import Floats, floats
from .._distributions.base import Distribution
from .._distributions.combined.conditional import Conditional
from .._distributions.combined.correlated import Correlated
from .._distributions.combined.mixture import as_joint
from .._distributions.interop.recognise import as_distribution
from .._sources.nodes import combinations
from .._workarounds.xla import jit_briefly
from . import information
from .loss import Geometry, Loss
from .model import as_argument
from .parameters import Packing, Parameters, Vector

MOST_UNNORMALISED = 4  # variables of a density that has to be summed over a mesh
_MESH, _MESH_FOR_ROWS = 2**14, 2**8  # its points: for one density, and for each of a Conditional's
# A parameter without a unit has run off to its limit, as Student's nu does for normal tails, when
# one sample holds less information on it than this.
_NO_INFORMATION = 1e-7


class Observed(NamedTuple):
    """A row for each sample of a distribution's variables, and a column of each parent's values."""

    values: Any
    parents: tuple[Any, ...] = ()


def log_pdf_at(distribution: Distribution, x: jax.Array) -> jax.Array:
    """At rows of values, with a column for each variable."""
    if isinstance(distribution, Correlated):
        return information.log_pdf(distribution, x)
    return distribution._log_pdf(x[None] if distribution._dimension() else x.T)[0]


_compiled_log_pdf_at = jit_briefly(log_pdf_at)


def known_log_pdf(distribution: Distribution, values: Floats) -> Floats:
    """The same in NumPy, with -inf wherever it is undefined."""
    function = _compiled_log_pdf_at if distribution._is_built_in else log_pdf_at
    log = np.asarray(function(distribution, floats(values)), dtype=float)
    return np.where(np.isnan(log), -np.inf, log)


def _log_pdf(value: Any, x: jax.Array, mesh: jax.Array) -> jax.Array:
    """A density of unknown mass is normalised over the mesh."""
    distribution = as_joint(as_distribution(value), x.shape[-1])
    at = functools.partial(log_pdf_at, distribution)
    return at(x) if distribution._is_normalised() else at(x) - jax.nn.logsumexp(at(mesh))


def _logs(packing: Packing, free: jax.Array, leaves: Any, data: Observed, mesh: Any) -> jax.Array:
    """Each sample's log-likelihood."""
    found = packing.distribution(packing.values(free, leaves), leaves)
    if not isinstance(found, Conditional):
        return _log_pdf(found, data.values, mesh)

    def of_one(x: jax.Array, parents: Any) -> jax.Array:
        own = found._given([parents[i] for i in found.on])  # nothing else keeps this one valid
        return checks.poison(_log_pdf(own, x[None], mesh)[0], own._valid())

    return jax.vmap(of_one)(data.values, data.parents)


class Programs:
    """Compiled code. That for a user's function serves one fit, as it may read what changes."""

    def __init__(self) -> None:
        compiled = functools.partial(jit_briefly, static_argnums=0)
        self.gradient = compiled(jax.value_and_grad(lambda *a: -_logs(*a).mean(), argnums=1))
        self.scores = compiled(jax.jacfwd(_logs, argnums=1))
        self.linearised = compiled(functools.partial(information.linearised))


_SHARED = Programs()


class OfDensity(Loss):
    """The mean negative log-density of the samples."""

    def __init__(self, parameters: Vector, data: Observed, programs: Programs | None = None):
        self.parameters, self._data = parameters, data
        first = parameters.packing.distribution({}, parameters.leaves)
        built_in = isinstance(first, Distribution) and first._is_built_in
        self._programs = _SHARED if built_in else programs or Programs()
        linear = isinstance(first, information.Linear) and first._is_normalised()
        self._nodes = information.nodes_for(first) if linear else None
        size, variables = _MESH_FOR_ROWS if data.parents else _MESH, data.values.shape[1]
        axes = [
            np.linspace(x.min(), x.max(), round(size ** (1 / variables))) for x in data.values.T
        ]
        mesh = combinations(axes) if variables <= MOST_UNNORMALISED else [x[:1] for x in axes]
        self._fixed = jax.tree.map(as_argument, (parameters.leaves, data, np.column_stack(mesh)))
        self._geometry: tuple[bytes, Geometry] | None = None

    @property
    def knows_its_curvature(self) -> bool:
        """If not, ``geometry`` is right only near the optimum."""
        return self._nodes is not None

    def _run(self, program: Any, free: Floats, *arguments: Any) -> Any:
        with grid_warnings.quiet():
            return program(self.parameters.packing, as_argument(free), *arguments)

    def __call__(self, free: Floats) -> tuple[float, Floats]:
        loss, gradient = self._run(self._programs.gradient, free, *self._fixed)
        if not np.isfinite([loss, *np.asarray(gradient)]).all():
            return np.inf, np.zeros(len(free))
        return float(loss), np.asarray(gradient, dtype=float)

    def value(self, free: jax.Array) -> jax.Array:
        loss = -_logs(self.parameters.packing, free, *jax.tree.map(jnp.asarray, self._fixed)).mean()
        return jnp.where(jnp.isfinite(loss), loss, floats(np.inf))

    def scores(self, free: Floats) -> Floats:
        """The slopes of each sample's log-likelihood, in a row."""
        return np.asarray(self._run(self._programs.scores, free, *self._fixed), dtype=float)

    def geometry(self, free: Floats) -> Geometry:
        if self._geometry is None or self._geometry[0] != free.tobytes():
            fisher = self._fisher(free)
            told = ~self.parameters.dimensionless | (np.diag(fisher) > _NO_INFORMATION)
            fisher *= np.outer(told, told)
            self._geometry = free.tobytes(), Geometry(fisher, fisher, fisher, self._caps(fisher))
        return self._geometry[1]

    def _fisher(self, free: Floats) -> Floats:
        if self._nodes is None:
            scores = self.scores(free)
            return scores.T @ scores / len(scores)
        nodes = as_argument(self._nodes)
        slopes, at = self._run(self._programs.linearised, free, self._fixed[0], nodes)
        return information.fisher_information(slopes, at, self._nodes, self._data.values)

    def finished(self, free: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        assert isinstance(self.parameters, Parameters)
        return self.parameters.linearised(free)
