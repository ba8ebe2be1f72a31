"""Compiled programs call SciPy, Torch and devices on the host, on any number of cores."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pl_upsample._workarounds.callback import host_callback

pinned = pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to choose a core")


def on_one_core(which):
    command = [sys.executable, Path(__file__).parents[1] / "one_core.py", which]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, check=False)


@pinned
@pytest.mark.slow
@pytest.mark.usefixtures("default_xla")
def test_large_arguments_do_not_hang_on_one_core():
    done = on_one_core("ours")
    assert done.returncode == 0, done.stderr


@pinned
@pytest.mark.slow
@pytest.mark.usefixtures("default_xla")
def test_the_workaround_is_needed_as_jaxs_own_callback_hangs_there():
    report = on_one_core("jax").stderr
    assert "Timeout" in report
    assert "pure_callback_impl" in report


def test_a_callback_is_mapped_along_any_axis():
    def product(matrix, vector):
        return host_callback(np.matmul, jax.ShapeDtypeStruct((2,), float), matrix, vector)

    matrix, vectors = np.arange(6).reshape(2, 3) / 7, np.arange(12).reshape(3, 4) / 3
    mapped = jax.vmap(product, in_axes=(None, 1), out_axes=1)
    for each in (mapped, jax.jit(mapped)):
        assert_allclose(each(matrix, vectors), matrix @ vectors, rtol=1e-15)


def test_a_sharded_program_calls_back_once_with_the_whole_array():
    seen = []

    def running_sum(x):
        seen.append(x.shape)
        return x.cumsum()

    mesh = jax.sharding.Mesh(jax.devices(), "rows")
    x = jax.device_put(jnp.arange(4.0), jax.NamedSharding(mesh, jax.P("rows")))
    found = jax.jit(lambda x: host_callback(running_sum, jax.ShapeDtypeStruct((4,), float), x))(x)
    assert found.tolist() == [0, 1, 3, 6]
    assert seen == [(4,)]
