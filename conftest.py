"""Settings for the tests, and the names that docstring examples use."""

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pennylane as qp
import pytest

import pl_upsample as pu

jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, np=np, qp=qp, pu=pu)
