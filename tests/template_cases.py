"""Every template, as the shared harness sees it. Add a case here for each new template."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pennylane as qp
from references import state_of, state_of_layout, table
from scipy import stats

import pl_upsample as pu


class Case(NamedTuple):
    build: Callable  # (t, wires) -> operation; t is a number near 0.4, or a batch of them
    state: Callable  # t -> the real amplitudes, from an independent source
    outputs: int  # the leading wires, which hold the result
    cnots: int
    work: int = 0  # further wires, which stay entangled with the outputs
    gates: frozenset = frozenset({"RY", "CNOT"})
    definite: bool = False  # whether the further wires leave some readings impossible

    @property
    def size(self):
        return self.outputs + self.work

    def probabilities(self, t):
        return self.state(t) ** 2


def loader(case, device="default.qubit", **options):
    @qp.qnode(qp.device(device, wires=case.size, seed=1), **options)
    def circuit(t):
        case.build(t, range(case.size))
        return qp.probs(range(case.outputs))

    return circuit


def observed(case, device, method):
    """A circuit with a trainable gate after the template, and its value from the reference."""

    @qp.qnode(qp.device(device, wires=case.size + 1), diff_method=method)
    def circuit(t, phi):
        case.build(t, range(case.size))
        qp.RY(phi, case.size)
        return qp.expval(qp.Z(0) @ qp.Z(case.size))

    def exact(at):
        lower, upper = case.probabilities(at[0]).reshape(2, -1).sum(axis=1)
        return (lower - upper) * np.cos(at[1])

    return circuit, exact


GRID = pu.Grid(3, 0.0, 8.0, 0.05)
BASE = np.array([0.9, -2.0, 7.1, 0.3, 4.0, -0.7, 2.2])
SLOPE = np.array([1.0, 0.5, -2.0, 1.5, 0.2, -1.0, 3.0])


def free_angles(t, count=7):
    return BASE[:count] + jnp.asarray(t)[..., None] * SLOPE[:count]


def normal(t):
    return pu.Normal(t, 1 + t / 2)


def normal_state(t):
    return np.sqrt(table(stats.norm(t, 1 + t / 2), GRID, 3))


def binomial_state(trials, size):
    return lambda t: np.sqrt(stats.binom.pmf(range(size), trials, t))


CASES = {
    "upsampling": Case(
        lambda t, w: pu.UpsamplingStatePrep(pu.angles(normal(t), GRID), w), normal_state, 3, 4
    ),
    "ansatz": Case(
        lambda t, w: pu.UpsamplingStatePrep(free_angles(t), w),
        lambda t: state_of(free_angles(t)),
        3,
        4,
    ),
    "ansatz-one-wire": Case(
        lambda t, w: pu.UpsamplingStatePrep(free_angles(t, 1), w),
        lambda t: state_of(free_angles(t, 1)),
        1,
        0,
    ),
    "distribution": Case(
        lambda t, w: pu.DistributionStatePrep(normal(t), GRID, w), normal_state, 3, 4
    ),
    "distribution-zeros": Case(
        lambda t, w: pu.DistributionStatePrep(pu.Binomial(2, t), pu.Grid.integers(2), w),
        binomial_state(2, 4),
        2,
        1,
    ),
    "distribution-one-wire": Case(
        lambda t, w: pu.DistributionStatePrep(pu.Binomial(1, t), pu.Grid.integers(1), w),
        binomial_state(1, 2),
        1,
        0,
    ),
}


def forking(n, split, lean, cnots):
    work = pu.ForkingStatePrep.num_work_wires(n, split)
    return Case(
        lambda t, w: pu.ForkingStatePrep(free_angles(t, 2**n - 1), w[:n], w[n:], split, lean),
        lambda t: state_of(free_angles(t, 2**n - 1)),
        n,
        cnots,
        work,
        frozenset({"RY", "CNOT"} if lean else {"RY", "CSWAP"}),
    )


def flagged_state(t):
    p = np.array([t, 1, 2, 0]) / (3 + t)
    return np.sqrt(np.concatenate([p, 1 - p])) / 2


CASES |= {
    "forking": forking(3, 1, False, 32),
    "forking-lean-split": forking(3, 2, True, 10),
    "forking-one-wire": forking(1, 1, False, 0),
    "heralded": Case(
        lambda t, w: pu.HeraldedStatePrep(jnp.stack([t, 1 + 0 * t, 2 + 0 * t], axis=-1), w),
        flagged_state,
        3,
        3,
        gates=frozenset({"Hadamard", "RY", "CNOT"}),
    ),
}

CASES["distribution-product"] = Case(
    lambda t, w: pu.DistributionStatePrep(
        (pu.Binomial(1, t), pu.Binomial(3, 0.2)), (pu.Grid.integers(1), pu.Grid.integers(2)), w
    ),
    lambda t: np.kron(binomial_state(1, 2)(t), binomial_state(3, 4)(0.2)),
    3,
    1,
)


def network(t):
    child = pu.Conditional(lambda k: pu.Binomial(3, 0.2 + t * k), on=0)
    return pu.Binomial(1, t), child


def network_state(t):
    rows = [binomial_state(3, 4)(0.2 + t * k) for k in (0, 1)]
    return (binomial_state(1, 2)(t)[:, None] * rows).ravel()


CASES["distribution-network"] = Case(
    lambda t, w: pu.DistributionStatePrep(
        network(t), (pu.Grid.integers(1), pu.Grid.integers(2)), w
    ),
    network_state,
    3,
    4,
)

# From |0> only the first value acts; test_expectation.py checks the whole unitary.
CASES["payoff"] = Case(
    lambda t, w: pu.PayoffRotation(jnp.stack([t, 0 * t, 1 + 0 * t, t * t], axis=-1), w[1:], w[0]),
    lambda t: np.kron(np.sqrt([1 - t, t]), [1, 0, 0, 0]),
    3,
    4,
)

PLAN = pu.compress([1, 5, 2, 7, 3, 1, 8, 4], infidelity=1e-4)


def compressed_angles(t):
    return PLAN.angles + jnp.asarray(t)[..., None] * np.cos(np.arange(len(PLAN.angles)))


CASES["compressed"] = Case(
    lambda t, w: pu.CompressedStatePrep(compressed_angles(t), PLAN, w),
    lambda t: state_of_layout(PLAN._layout, np.asarray(compressed_angles(t)), 3),
    3,
    PLAN.cnots,
)


def summed(t, w):
    """From |0> the sum is 1; test_sum_rotation.py checks the other inputs."""
    terms = [lambda x: 1 - x, 2]
    payoff = pu.SumPayoff(terms, lambda s: jnp.asarray(t)[..., None] * (s + 1) / 4)
    return pu.SumRotation(payoff, (pu.Grid.integers(1),) * 2, w[1:3], w[0], w[3:])


CASES["sum"] = Case(summed, lambda t: np.sqrt([1 - t / 2, t / 2]), 1, 12, work=4, definite=True)
