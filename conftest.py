"""Settings for the tests, and the names that docstring examples use."""

import gc
import os
import random

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pennylane as qp
import pytest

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
matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--every-combination",
        action="store_true",
        help="run all combinations of a test's parameters, and not just each value once",
    )


def _choices(item):
    """The entry that a test takes from each of its lists of parameters."""
    values, found = dict(item.callspec.params), set()
    for mark in item.iter_markers("parametrize"):
        names = (
            mark.args[0].replace(" ", "").split(",") if type(mark.args[0]) is str else mark.args[0]
        )
        found.add(tuple((name, id(values.pop(name))) for name in names))
    return found | {(name, id(value)) for name, value in values.items()}


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Where lists of parameters multiply, keep a fixed few cases that use every entry of each."""
    if config.getoption("--every-combination"):
        return
    tests, dropped = {}, set()
    for item in items:
        if hasattr(item, "callspec"):
            tests.setdefault(item.nodeid.partition("[")[0], []).append((item, _choices(item)))
    for name, cases in tests.items():
        random.Random(name).shuffle(cases)
        missing = set().union(*(choices for _, choices in cases))
        while missing:
            cases.sort(key=lambda case: len(case[1] & missing))
            missing -= cases.pop()[1]
        dropped.update(item for item, _ in cases)
    config.hook.pytest_deselected(items=[item for item in items if item in dropped])
    items[:] = [item for item in items if item not in dropped]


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
