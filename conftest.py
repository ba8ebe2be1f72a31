"""Settings for the tests, and the names that docstring examples use."""

import os

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pennylane as qp
import pytest

import pl_upsample as pu

# For the worker processes: BLAS threads that fight over cores slow everything down.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, np=np, qp=qp, pu=pu)
