"""Settings for the tests, and the names that docstring examples use."""

import gc
import os
import tempfile

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pairwise
import pennylane as qp
import pytest
import shared_context

import pl_upsample as pu

# For the worker processes: BLAS threads that fight over cores slow everything down.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Most of the suite's time is XLA compiling tiny programs, which these flags halve. Set XLA_FLAGS
# to "" to test without them; the quickstart and the install tests always run without.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
)
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_traceback_in_locations_limit", 0)  # pytest's stacks are deep
shared_context.install()
matplotlib.use("Agg")

_CACHE = "JAX_COMPILATION_CACHE_DIR"  # set it to "" to test without one


def pytest_addoption(parser):
    parser.addoption(
        "--every-combination",
        action="store_true",
        help="run all combinations of a test's parameters, and not just each pair of them",
    )


def pytest_configure(config):
    """Compile each program once in a run: tests make the same ones from new functions, and the
    workers inherit the folder. It starts empty, so no run depends on an earlier one.
    """
    if _CACHE not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ[_CACHE] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ[_CACHE] or None)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark as slow the cases that a pairwise cover does without, so that ``-m slow`` runs them."""
    for item in items:
        if any(mark.kwargs["when"](item.callspec.params) for mark in item.iter_markers("slow_if")):
            item.add_marker("slow")
    if not config.getoption("--every-combination"):
        quick = [item for item in items if not item.get_closest_marker("slow")]
        for item in pairwise.left_out(quick):
            item.add_marker("slow")


def pytest_collection_finish():
    """Tracing makes many objects, and each full collection would walk all the libraries again."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, np=np, qp=qp, pu=pu)


@pytest.fixture
def default_xla(monkeypatch):
    """For tests that start processes, which should compile as a user's would."""
    jax.devices()  # this process reads the flags now
    monkeypatch.delenv("XLA_FLAGS")
    monkeypatch.delenv(_CACHE)


@pytest.fixture
def _torch_in_float64():
    """PennyLane puts lightning's results into Torch's default type."""
    torch = pytest.importorskip("torch")
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.fixture
def _little_effort(monkeypatch):
    """For tests of what ``compress`` promises whatever its search finds."""
    monkeypatch.setattr("pl_upsample._compression.compress._EFFORT", 1.0)
