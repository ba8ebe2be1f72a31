"""The compressed circuit of Fourier shifts."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...._base import checks, limits
from ...._base.arrays import Flag, Floats, float_dtype, floats
from ...._distributions.combined.correlated import Correlated
from ...._distributions.families.joint import MultivariateNormal
from ...._distributions.families.location_scale import LocationScale
from ...._sources.base import Source
from ...._workarounds.callback import host_callback
from ...file_checks import Record, read_floats, read_indices, require
from ...parts import RealPart
from ...reading import model_of, readable
from . import check
from .emission import Emitted, emitted
from .nearest import nearest_normal
from .regression import Registers, Regression, Scaled, constant
from .site import Setting, Site
from .spectra import OVERSAMPLING, offsets, shape_at


def sample_count(bits: Sequence[int]) -> int:
    """How often each shape is sampled in a window, for bands of these bits."""
    return OVERSAMPLING * 2 ** max(4, *bits)


@dataclasses.dataclass(frozen=True, eq=False)
class ShiftsPart(RealPart):
    """Sites in the order of loading. ``means`` is the mean sign of each wire."""

    qubits: tuple[int, ...]
    sites: tuple[Site, ...]
    means: Floats
    steps: Floats | None  # for a normal, how far each index varies when the others are fixed
    moving_angles: Floats  # the settings of the sites, end to end

    kind: ClassVar[str] = "shifts"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def _registers(self) -> Registers:
        return Registers(self.qubits)

    @property
    def _order(self) -> list[int]:
        return [site.variable for site in self.sites]

    def _settings(self, moving: Any) -> list[Setting]:
        found, start = [], 0
        for site in self.sites:
            middle = start + len(site.loader.moving_angles)
            end = middle + len(site.offsets)
            found.append(Setting(moving[start:middle], moving[middle:end], moving[end]))
            start = end + 1
        return found

    @functools.cached_property
    def _emitted(self) -> Emitted:
        places = self._settings(np.arange(len(self.moving_angles)))
        return emitted(self.sites, places, self._registers, self.means)

    @property
    def gates(self) -> list[Any]:
        return self._emitted.gates

    @property
    def fixed(self) -> Any:
        return self._emitted.fixed

    def angles(self, xp: Any, moving_angles: Any) -> Any:
        return self._emitted.angles(xp, moving_angles)

    def suits(self, source: Source) -> bool:
        if (model := model_of(source)) is None:
            return self.steps is not None and not source.is_signed
        return isinstance(model, MultivariateNormal) or self._follows_noises(model)

    def _follows_noises(self, model: Correlated) -> bool:
        return self._order == sorted(self._order) and all(
            isinstance(noise, LocationScale) or not site.band.is_symmetric
            for site, noise in zip(self.sites, model.noises, strict=True)
        )

    # For a distribution

    def shapes(self, xp: Any, regression: Regression) -> list[Any]:
        """Samples of each site's g."""
        y, sizes = offsets(sample_count([s.band.bits for s in self.sites])), self._registers.sizes
        return [
            shape_at(xp, noise, regression.scales[j] / sizes[j], site.band.centre_of(noise), y)
            for site in self.sites
            for j, noise in [(site.variable, regression.noises[site.variable])]
        ]

    def _centres(self, xp: Any, regression: Regression, points: Any) -> Any:
        """Where each variable's shape has its centre, given the indices of its parents."""
        bands = (site.band for site in sorted(self.sites, key=lambda site: site.variable))
        centres = [band.centre_of(e) for band, e in zip(bands, regression.noises, strict=True)]
        return regression.shifts(points[None])[0] + regression.scales * xp.asarray(centres)

    def _mean_indices(self) -> Floats:
        registers = self._registers
        return np.bincount(registers.owners, registers.places * (1 + self.means)) / 2

    def moving_for(self, xp: Any, regression: Regression, cores: Sequence[Any]) -> Any:
        """The moving angles, given those of the spectra."""
        registers, found = self._registers, []
        centres = self._centres(xp, regression, self._mean_indices())
        for site, core in zip(self.sites, cores, strict=True):
            j, low = site.variable, registers.wires(site.variable)[site.band.bits :]
            weights = regression.weights[j, registers.owners[site.term_wires]]
            back = registers.places[low] @ (1 + self.means[low]) / 2
            shift = (centres[j : j + 1] - back) / registers.sizes[j]
            found += [core, constant(xp, site.offsets) + constant(xp, site.slopes) * weights, shift]
        return xp.concatenate(found)

    def ideal(self, xp: Any, regression: Regression, shapes: Sequence[Any]) -> check.Ideal:
        intercepts = self._centres(xp, regression, np.zeros(len(self.sites)))
        densities = xp.stack(shapes)[np.argsort(self._order)] ** 2
        return check.Ideal(intercepts, regression.weights, densities)

    def circuit(self, moving: Any) -> check.Circuit:
        return check.Circuit(self.sites, self._settings(moving), self._registers, self.means)

    def truth(self, source: Source) -> check.Truth:
        return check.Truth.of(source, np.rint(self._mean_indices()))

    def _followed(self, source: Source) -> tuple[jax.Array, check.Ideal]:
        valid: Flag
        if (model := model_of(source)) is None:
            assert self.steps is not None
            with readable():
                nearest = nearest_normal(source, self._mean_indices(), self.steps)
            valid, (moving, ideal) = True, self._compiled_follow(nearest)
        else:
            follow = self._compiled_follow if model._is_built_in else self._follow
            valid, (moving, ideal) = model._valid(), follow(source)
        checks.check_that(
            jnp.isfinite(moving),
            lambda: (
                "distribution must be near the plan's own, but has no mass where that has. Check "
                "its parameters, or compress it by itself."
            ),
        )
        return checks.poison(moving, valid), ideal

    def _follow(self, source: Source | Scaled) -> tuple[jax.Array, check.Ideal]:
        scaled = source if isinstance(source, Scaled) else Scaled.of(jnp, source)
        regression = scaled.regression(jnp, self._order)
        shapes = self.shapes(jnp, regression)
        cores = [
            site.loader.refitted(floats(site.band.state(jnp, shape)))
            for site, shape in zip(self.sites, shapes, strict=True)
        ]
        return self.moving_for(jnp, regression, cores), self.ideal(jnp, regression, shapes)

    @functools.cached_property
    def _compiled_follow(self) -> Any:
        return jax.jit(self._follow)

    def moving_angles_for(self, source: Source) -> jax.Array:
        return self._followed(source)[0]

    def infidelity_for(self, source: Source) -> Any:
        moving, ideal = self._followed(source)
        if (own := self.circuit(self.moving_angles)).is_small:
            return self._compiled_error(moving, own.every_point(), source.log_weights(), 0.0)

        def drawn(moving: Floats, ideal: check.Ideal) -> Any:
            return self.circuit(np.nan_to_num(moving.astype(float))).drawn(ideal)

        sizes = (check.SAMPLES, len(self.sites)), (check.SAMPLES,)
        shapes = [jax.ShapeDtypeStruct(size, float_dtype()) for size in sizes]
        points, chances = host_callback(drawn, shapes, *jax.lax.stop_gradient((moving, ideal)))
        with readable():
            truth, points = self.truth(source), points.astype(np.int32)
        error = self._compiled_error(moving, points, truth.at(truth.lookup.log_at, points), chances)
        return error + (1 - error) * truth.left_out

    @functools.cached_property
    def _compiled_error(self) -> Any:
        def error(moving: jax.Array, points: Any, true: jax.Array, chances: Any) -> jax.Array:
            ours = self.circuit(moving).log_amplitudes(jnp, points)
            return check.infidelity(jnp, ours, true, chances)[0]

        return jax.jit(error)

    # In a file

    def record(self) -> Record:
        return {
            "qubits": self.qubits,
            "sites": [site.record() for site in self.sites],
            "means": self.means.tolist(),
            "steps": None if self.steps is None else self.steps.tolist(),
            "moving_angles": self.moving_angles.tolist(),
        }

    @classmethod
    def from_record(cls, record: Record) -> "ShiftsPart":
        qubits, sites = read_indices(record["qubits"], limits.MAX_GRID_QUBITS + 1), list[Site]()
        for each in record["sites"]:
            sites.append(Site.from_record(each, Registers(qubits), [s.variable for s in sites]))
        order = sorted(site.variable for site in sites)
        require(order == [*range(len(qubits))] and len(order) > 1, "each variable needs one site")
        count = sum(len(site.loader.moving_angles) + len(site.offsets) + 1 for site in sites)
        means = read_floats(record["means"], sum(qubits))
        steps = None if record["steps"] is None else read_floats(record["steps"], len(qubits))
        return cls(qubits, tuple(sites), means, steps, read_floats(record["moving_angles"], count))
