"""Every template under Catalyst, on lightning.kokkos, and sharded over JAX devices.

Catalyst and Kokkos come with the ``oldest`` extra; without it those tests are skipped.
"""

from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose
from references import FAMILIES, slopes, table
from template_cases import CASES, loader, observed

import pl_upsample as pu

catalyst = pytest.mark.skipif(not find_spec("catalyst"), reason="Catalyst is not installed")
kokkos = pytest.mark.skipif(
    not find_spec("pennylane_lightning.lightning_kokkos_ops"), reason="Kokkos is not installed"
)
GRID = pu.Grid(3, 0.0, 4.0)
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@catalyst
@every_case
def test_qjit(case):
    assert_allclose(
        qp.qjit(loader(case, "lightning.qubit"))(0.4), case.probabilities(0.4), atol=1e-13
    )


@catalyst
@every_case
@pytest.mark.parametrize("method", ["adjoint", "parameter-shift"])
def test_gradients_under_qjit(case, method):
    circuit, exact = observed(case, "lightning.qubit", method)
    found = qp.qjit(qp.grad(circuit, argnums=(0, 1)))(0.4, 0.7)
    assert_allclose(found, slopes(exact, [0.4, 0.7]), atol=1e-9)


def top_bit(make):
    @qp.qnode(qp.device("lightning.qubit", wires=3))
    def circuit(t):
        pu.DistributionStatePrep(make(t), GRID, range(3))
        return qp.expval(qp.Z(0))

    return circuit


@catalyst
@pytest.mark.parametrize("family", FAMILIES)
def test_every_continuous_family_under_qjit_and_jit(family):
    ours, theirs = FAMILIES[family]

    def arguments(t):
        return (3 + t, t, 1 + t) if family == "student" else (t, 1 + t)

    def exact(t):
        return table(theirs(*arguments(t[0])), GRID) @ np.repeat([1, -1], 4)

    circuit = top_bit(lambda t: ours(*arguments(t)))
    assert qp.qjit(qp.grad(circuit))(0.4) == pytest.approx(slopes(exact, [0.4])[0], abs=1e-9)
    # Negated, as JAX 0.7.1 can abort when the device's result is the whole jitted output.
    assert jax.jit(lambda t: -circuit(t))(0.4) == pytest.approx(-exact([0.4]), abs=1e-10)


@catalyst
def test_a_traced_mixture_is_refused_under_qjit():
    circuit = top_bit(lambda t: pu.Mixture([1, t], [pu.Laplace(t, 1), pu.Cauchy(0, t)]))
    with pytest.raises(ValueError, match="constant parameters under qjit"):
        qp.qjit(circuit)(0.4)
    assert np.isfinite(jax.jit(circuit)(0.4))


@kokkos
@every_case
def test_kokkos(case):
    assert_allclose(loader(case, "lightning.kokkos")(0.4), case.probabilities(0.4), atol=1e-13)
    circuit, exact = observed(case, "lightning.kokkos", "adjoint")
    for each in (circuit, pu.state_shift(circuit)):
        assert_allclose(jax.grad(each, (0, 1))(0.4, 0.7), slopes(exact, [0.4, 0.7]), atol=1e-9)


@every_case
@pytest.mark.slow
def test_a_batch_sharded_over_devices(case):
    sharding = NamedSharding(Mesh(np.array(jax.devices()), "batch"), PartitionSpec("batch"))
    batch = jax.device_put(jnp.array([0.1, 0.2, 0.3, 0.4]), sharding)
    circuit, exact = observed(case, "default.qubit", "backprop")
    values, found = jax.jit(jax.vmap(jax.value_and_grad(circuit), (0, None)))(batch, 0.7)
    assert [shard.data.shape for shard in found.addressable_shards] == [(2,), (2,)]
    assert_allclose(values, [exact([t, 0.7]) for t in np.array(batch)], atol=1e-13)
    assert_allclose(found, [slopes(exact, [t, 0.7], 1e-4)[0] for t in np.array(batch)], atol=1e-9)
    assert_allclose(jax.jit(lambda t: circuit(t, 0.7))(batch), values, atol=1e-13)
