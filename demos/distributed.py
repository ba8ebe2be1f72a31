"""A training step whose batch is sharded over processes. Start it once for each rank."""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import pl_upsample as pu

GRID = pu.Grid(6, center=0.0, width=16.0)
ROWS = 8


@qp.qnode(qp.device("default.qubit"))
def circuit(mu, sigma):
    pu.DistributionStatePrep(pu.Normal(mu, sigma), GRID, wires=range(6))
    return qp.probs(wires=range(6))


def loss(parameters, x):
    slope, sigma = parameters
    return jnp.mean((circuit(slope * x, sigma) @ GRID.points**2 - (1 + x * x)) ** 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rank", type=int, required=True, help="this process, from 0")
    parser.add_argument("--processes", type=int, default=2, help=f"a divisor of {ROWS}")
    parser.add_argument("--address", default="127.0.0.1:29500", help="where rank 0 listens")
    options = parser.parse_args()

    # This has to come before JAX computes anything. Making a grid or a QNode does not.
    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        options.address, options.processes, options.rank, coordinator_bind_address=options.address
    )
    own = np.split(np.linspace(-1, 1, ROWS), options.processes)[options.rank]
    by_row = NamedSharding(Mesh(np.array(jax.devices()), "rows"), PartitionSpec("rows"))
    batch = jax.make_array_from_process_local_data(by_row, own)

    gradient = np.asarray(jax.jit(jax.grad(loss))(np.array([0.5, 1.2]), batch))
    who = f"process {jax.process_index()} of {jax.process_count()}"
    rows = sum(len(shard.data) for shard in batch.addressable_shards)
    print(f"{who}, with {rows} of {len(batch)} rows: gradient", *gradient)


if __name__ == "__main__":
    main()
