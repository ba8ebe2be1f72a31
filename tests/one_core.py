"""Run callbacks with large arguments on one core: ``python one_core.py ours``, or ``jax``.

A hang ends the process with a traceback that starts with "Timeout".
"""

import faulthandler
import os
import sys

import jax
import jax.numpy as jnp
import numpy as np

CALLS = 4  # whether XLA's buffers are aligned is a matter of chance


@jax.jit
def late_zero(x):
    """A program that starts on this value has to wait, and so runs in XLA's pool of threads."""
    return jnp.minimum(abs(jnp.sin(x + jnp.arange(2e6)).cumsum()).min(), 0)


def run(function, patience):
    """The result of ``function(0)``, compiled and run in the pool."""
    compiled = jax.jit(function).lower(late_zero(0.0)).compile()
    faulthandler.dump_traceback_later(patience, exit=True)
    results = [jax.block_until_ready(compiled(late_zero(0.0))) for _ in range(CALLS)]
    faulthandler.cancel_dump_traceback_later()
    return results[-1]


def with_jax_alone():
    def total(zero):
        arrays = [zero + jnp.arange(2**15 + 4 * k) for k in range(8)]
        return jax.pure_callback(lambda *a: np.concatenate(a).sum(), zero, *arrays)

    run(total, patience=5)


def with_ours():
    import pennylane as qp
    import torch
    from scipy import stats

    import pl_upsample as pu

    def check(function, density):
        np.testing.assert_allclose(run(function, patience=60), density / density.sum(), rtol=1e-3)

    def grid(n_qubits, center):
        return pu.Grid(n_qubits, center, 4.0, tails="truncate")

    x, axis = np.arange(2**16) / 2**14 - 2, np.arange(2**8) / 2**6 - 2
    plane = np.stack(np.meshgrid(axis, axis, indexing="ij")).reshape(2, -1)
    samples = np.random.default_rng(0).normal(size=(2, 9))
    line, joint = stats.gaussian_kde(samples[0]), stats.gaussian_kde(samples)
    normal = stats.norm.pdf(x)
    check(lambda zero: pu.probabilities(stats.norm(), grid(16, zero)), normal)
    check(lambda zero: pu.probabilities(line, grid(16, zero)), line(x))
    check(lambda zero: pu.probabilities(joint, (grid(8, zero),) * 2), joint(plane))
    check(lambda zero: pu.probabilities(torch.distributions.Normal(0, 1), grid(16, zero)), normal)

    @pu.state_shift
    @qp.qnode(qp.device("lightning.qubit", wires=16))
    def circuit(mu):
        pu.DistributionStatePrep(pu.Normal(mu, 1.0), grid(16, 0.0), range(16))
        return qp.probs(wires=[0, 1])

    check(circuit, normal.reshape(4, -1).sum(axis=1))


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX counts the cores
    {"ours": with_ours, "jax": with_jax_alone}[sys.argv[1]]()
