"""Tangents by differences are JAX's, and JAX takes over where differences would mislead."""

import jax.numpy as jnp
import numpy as np
import pytest
from settings import precision

import pl_upsample as pu
from pl_upsample._compression import tangents
from pl_upsample._sources.convert import source_of

GRID = pu.Grid(6, 0.0, 8.0, tails="truncate")


def stepped(x, edge):
    return jnp.where(x < edge, 1.0, 2.0) * jnp.exp(-((x - edge) ** 2) / 2)


# The distribution, its grid, and whether differences can be trusted.
CASES = {
    "normal": (pu.Normal(0, 1), GRID, True),
    "narrow": (pu.Normal(0, 1e-3), pu.Grid(6, 0.0, 8e-3, tails="truncate"), True),
    "far": (pu.Normal(100, 1), pu.Grid(6, 100.0, 8.0, tails="truncate"), True),
    "nearly zero": (pu.Normal(1e-30, 1), GRID, False),
    "a jump on a point": (pu.Density(stepped, 0.0), GRID, False),
    "end of a range": (pu.Binomial(7, 1.0), pu.Grid.between(0, 7, 3), False),
}


@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.slow_if(when=lambda case: "jump" in case["name"])
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_tangents_are_those_of_jax(name, x64, monkeypatch):
    distribution, grid, trusted = CASES[name]
    source, calls, by_jax = source_of(distribution, grid), [], tangents._by_jax
    monkeypatch.setattr(tangents, "_by_jax", lambda *each: calls.append(0) or by_jax(*each))
    with precision(x64):
        found = tangents.with_tangents(source, source.qubits, None, False, True)
        assert bool(calls) != trusted
        monkeypatch.setattr(tangents, "_by_differences", lambda *_: None)
        expected = tangents.with_tangents(source, source.qubits, None, False, True)
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected, axis=0).max() < (1e-6 if x64 else 3e-3)
