"""``compress`` says when a wrapped sum diverges, also where it builds no whole table."""

import jax.numpy as jnp
import pytest

import pl_upsample as pu

pytestmark = pytest.mark.usefixtures("_little_effort")


def heavy(x):
    return -jnp.log1p(x * x) / 2


@pytest.mark.slow
def test_one_variable_past_the_largest_table():
    with pytest.warns(pu.GridWarning, match="wrapped sum has not converged"):
        pu.compress(pu.Density(heavy), pu.Grid(30, 0.0, 8.0), infidelity=1e-2)


@pytest.mark.slow
def test_a_train():
    grids = (pu.Grid(7, 0.0, 8.0), *[pu.Grid.between(-4, 4, 6)] * 3)
    options = {"infidelity": 0.05, "trainable": False}
    with pytest.warns(pu.GridWarning, match="wrapped sum has not converged"):
        plan = pu.compress(pu.Density(lambda x: heavy(x[0]) - x[1:] @ x[1:] / 2), grids, **options)
    assert plan.standard_error > 0  # only a train has one
    assert pu.compress(pu.Density(lambda x: -x @ x / 2), grids, **options).infidelity <= 0.05
