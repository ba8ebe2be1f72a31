"""What a release leaves with its users: pickles, the results they give, and the public signatures.

At each release, run ``python tests/stored_objects.py`` and commit the folder that it writes under
``tests/stored``. Never write an older release's folder again. Every class that can occur in a
user's pickle should occur in one here, and what is recorded for an existing name must not change.
"""

import inspect
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

import pl_upsample as pu

STORED = Path(__file__).parent / "stored"
LINE = pu.Grid(4, 1.0, 14.0, 0.01)
AXIS = pu.Grid(4, 0.0, 10.0)
COUNTS = pu.Grid.integers(4)
SHORT = pu.Grid.between(-3, 3, 3)
COVARIANCE = np.array([[1, 0.4], [0.4, 1]])


# Stored objects name these four functions, so they have to stay here.


def double_well(x, depth):
    return -depth * (x**2 / 4 - 1) ** 2


def excited(x, shift):
    return (x - shift) * jnp.exp(-((x - shift) ** 2) / 4)


def chirp(x, shift):
    return jnp.exp(-((x - shift) ** 2) / 4 + 1j * (x + 0.1 * x**2))


def child(parent, shift):
    return pu.Normal(shift + parent / 2, 1)


def network(shift):
    return pu.Normal(shift, 1), pu.Conditional(child, on=0, params=(shift,))


def grids():
    return {
        "wrapped": LINE,
        "between": pu.Grid.between(0.1, 0.7, 3),
        "log": pu.Grid.between(0.5, 8.0, 3, log=True),
        "integers": COUNTS,
        "around": pu.Grid.around(pu.StudentT(3, 1, 2), 5),
        "shifted": AXIS.shifted(jax.random.key(0)),
        "cells": pu.Grid(4, 1.0, 14.0, sampling="cell"),
        "covering": pu.Grid.covering(pu.LogNormal(0, 0.5), 4),
    }


def distributions():
    import distrax
    import numpyro.distributions as numpyro
    import torch
    from scipy import stats

    def beside_a_normal(part):
        return pu.Mixture([1, 3], [pu.Normal(-1, 1), part])

    def beside_a_pair(part):
        return pu.Mixture([1, 3], [pu.MultivariateNormal([1, 0], np.eye(2)), part])

    mean, samples = np.array([0, 0.2]), np.random.default_rng(0).normal(size=(2, 12))
    two = torch.tensor(2.0, dtype=torch.float64)
    return {
        "normal": pu.Normal(0.3, 1.2),
        "normal-of-jax-arrays": pu.Normal(jnp.array([0.3, 0.5]), jnp.array(1.2)),
        "laplace": pu.Laplace(0.3, 1.2),
        "cauchy": pu.Cauchy(0.3, 0.5),
        "student": pu.StudentT(4, 0.3, 1.2),
        "lognormal": pu.LogNormal(0.9, 0.4),
        "binomial": pu.Binomial(9, 0.3),
        "density": pu.Density(double_well, 0.5),
        "mixture": beside_a_normal(pu.Laplace(2, 1)),
        "mixture-with-scipy": beside_a_normal(stats.logistic(2, 1)),
        "mixture-with-numpyro": beside_a_normal(numpyro.Normal(2.0, 1.0)),
        "mixture-with-distrax": beside_a_normal(distrax.Normal(2.0, 1.0)),
        "mixture-with-torch": beside_a_normal(torch.distributions.Normal(two, two / 2)),
        "mixture-with-kde": beside_a_normal(stats.gaussian_kde(samples[0])),
        "discrete-mixture": pu.Mixture([1, 3], [pu.Binomial(9, 0.3), stats.binom(5, 0.5)]),
        "multivariate": pu.MultivariateNormal([0, 0.2], COVARIANCE),
        "multivariate-with-t": beside_a_pair(stats.multivariate_t(mean, COVARIANCE, df=9)),
        "multivariate-with-wide-t": beside_a_pair(stats.multivariate_t(mean, COVARIANCE, df=1e5)),
        "multivariate-with-kde": beside_a_pair(stats.gaussian_kde(samples)),
        "multivariate-with-numpyro": beside_a_pair(numpyro.MultivariateNormal(mean, COVARIANCE)),
        "multivariate-with-distrax": beside_a_pair(distrax.MultivariateNormalDiag(mean, mean + 1)),
        "real-wavefunction": pu.Wavefunction(excited, 0.3),
        "complex-wavefunction": pu.Wavefunction(chirp, 0.3),
        "network": network(0.3),
    }


PARITIES = sum((-1.0) ** np.bitwise_count(np.arange(2**12) & m) / 2 for m in (0xFFF, 0x555, 0x333))
# For each plan, the distribution as a function of a parameter, the grid, and the infidelity.
PLANS = {
    "searched": (lambda t: pu.Normal(t, 1), pu.Grid(10, 0.0, 8.0), 1e-3),
    "wide": (lambda t: pu.Normal(t, 1), pu.Grid(30, 0.0, 8.0), 1e-2),
    "walsh": (lambda t: 3 + t + PARITIES, None, 1e-3),
    "product": (lambda t: (pu.Normal(t, 1), pu.Binomial(9, 0.3 + t)), (AXIS, COUNTS), 1e-2),
    "joint": (lambda t: pu.MultivariateNormal([t, 0], [[1, 0.3], [0.3, 1]]), (AXIS, AXIS), 1e-2),
    "complex": (lambda t: pu.Wavefunction(chirp, t), pu.Grid.between(-5, 5, 4), 1e-2),
    "wired": (lambda t: pu.Normal(t, 1), AXIS, 1e-3),
    "rotations": (lambda t: pu.Normal(t, 1), pu.Grid(6, 0.0, 8.0), 1e-2),
    "network": (network, (SHORT, SHORT), 1e-2),
    "train": (
        lambda t: pu.MultivariateNormal([t, 0, 0], [[1, 0.3 + t, 0], [0.3 + t, 1, t], [0, t, 1]]),
        (pu.Grid.between(-4, 4, 5),) * 3,
        2e-2,
    ),
    "loaded": (lambda t: pu.Wavefunction(excited, t), pu.Grid.between(-6, 6, 5), 1e-2),
}
OPTIONS = {"wired": {"coupling": [(0, 2), (2, 1), (1, 3)]}, "rotations": {"minimize": "rotations"}}


def plans():
    found = {
        name: pu.compress(source(0.0), grid, infidelity=infidelity, **OPTIONS.get(name, {}))
        for name, (source, grid, infidelity) in PLANS.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        found["loaded"].save(path := Path(folder, "plan.json"))
        return found | {"loaded": pu.CompressionPlan.load(path)}


def results():
    import numpyro.distributions as numpyro

    samples = np.random.default_rng(0).normal(1, 1.5, 300)
    foreign = pu.Mixture([1, 1], [pu.Normal(0, 1), numpyro.Normal(2.0, 1.0)])
    counting = lambda k: k, pu.Binomial(3, 0.3), pu.Grid.integers(2)
    return {
        "fit": pu.fit(pu.Normal(0, 1), samples, LINE, progress=False),
        "fit-with-plan": pu.fit(pu.Normal(1, 1.4), samples, LINE, infidelity=1e-2),
        "fit-of-numpyro": pu.fit(numpyro.Normal(0.0, 1.0), samples, LINE),
        "fit-of-mixture": pu.fit(foreign, samples, LINE, train_foreign=True, max_steps=3),
        "estimate": pu.estimate(lambda k: k, pu.Binomial(9, 0.3), COUNTS, epsilon=0.3, seed=0),
        "estimate-compressed": pu.estimate(*counting, epsilon=0.1, seed=0, compressed=True),
        "cost": pu.loader_costs(4)["forking split=2 lean"],
        "warning": pu.GridWarning("Widen the window."),
    }


def templates():
    angles, table = np.linspace(0.2, 2.9, 7), [1, 5, 2, 7]
    plan = pu.compress(table, infidelity=1e-6)
    wave, window = pu.Wavefunction(chirp, 0.3), pu.Grid.between(-5, 5, 4)
    phased = pu.compress(wave, window, infidelity=1e-2, minimize="rotations")
    product = pu.Wavefunction(excited, 0.3), pu.Binomial(3, 0.3)
    return {
        "upsampling": pu.UpsamplingStatePrep(angles, ["a", 2, 0]),
        "distribution": pu.DistributionStatePrep(pu.Normal(0.3, 1.2), LINE, range(4)),
        "heralded": pu.HeraldedStatePrep(table, range(3)),
        "forking": pu.ForkingStatePrep(angles, range(3), range(3, 7), split=2, lean=True),
        "payoff": pu.PayoffRotation([0.1, 0.2, 0.9, 1], [0, 1], 2),
        "compressed": pu.CompressedStatePrep(plan.angles, plan, range(2)),
        "compressed-complex": pu.CompressedStatePrep(phased.angles, phased, range(4)),
        "network": pu.DistributionStatePrep(network(0.3), (SHORT, SHORT), range(6)),
        "complex": pu.DistributionStatePrep(wave, window, range(4)),
        "signed-product": pu.DistributionStatePrep(product, (AXIS, pu.Grid.integers(2)), range(6)),
    }


def of_grid(_, grid):
    wide = pu.Cauchy(grid.center, grid.width / 32)
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        return [grid.points, grid.spacing, pu.probabilities(wide, grid)]


def of_distribution(name, distribution):
    grid = COUNTS if name in ("binomial", "discrete-mixture") else LINE
    grid = (AXIS, AXIS) if name == "multivariate" else grid
    grid = (SHORT, SHORT) if name.startswith(("multivariate-", "network")) else grid
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        if name.endswith("wavefunction"):
            state = pu.amplitudes(distribution, grid)
            return [state.real, state.imag]
        return [pu.probabilities(distribution, grid)]


def of_plan(name, plan):
    nearby = PLANS[name][0](0.02)
    found = [plan.angles, plan.cnots, plan.infidelity, plan.estimated, plan.n_qubits]
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        found += [plan.angles_for(nearby), plan.infidelity_for(nearby)]
    op = pu.CompressedStatePrep(plan.angles, plan, range(plan.n_qubits))
    found.append([gate.wires.tolist() for gate in op.decomposition() if gate.name == "CNOT"])
    if plan.n_qubits <= 10:
        tape = qp.tape.QuantumScript([op], [qp.state()])
        found.append(qp.execute([tape], qp.device("default.qubit", wires=op.wires))[0].real)
    return found


def of_result(name, result):
    if name == "cost":
        return [result.wires, result.cnots, result.depth, result.cswaps, result.native_depth]
    if name == "estimate":
        return [result.value, result.interval, result.oracle_calls]
    if name == "estimate-compressed":
        return [result.interval, result.grid_error, result.cnots, result.step_cnots, result.bias]
    if name == "warning":
        return [isinstance(result, pu.GridWarning), list(str(result).encode())]
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        found = [
            pu.probabilities(result.distribution, LINE),
            result.losses,
            result.converged,
            list(result.message.encode()),
            np.hstack([result.parameters[key] for key in sorted(result.parameters)]),
            np.hstack([result.standard_errors[key] for key in sorted(result.parameters)]),
        ]
    if (plan := result.plan) is not None:
        nearby = pu.Normal(1, 1.5)
        found += [plan.angles, plan.cnots, plan.angles_for(nearby), plan.infidelity_for(nearby)]
    return found


def of_template(_, op):
    """The gates' action on a state with no zeros, which tells their whole unitary apart."""
    spread = [qp.RY(0.4 + i, wire) for i, wire in enumerate(op.wires)]
    tape = qp.tape.QuantumScript([*spread, op], [qp.state()])
    return [qp.execute([tape], qp.device("default.qubit", wires=op.wires))[0].real]


KINDS = {
    "grid": (grids, of_grid),
    "distribution": (distributions, of_distribution),
    "plan": (plans, of_plan),
    "result": (results, of_result),
    "template": (templates, of_template),
}


def outcome(key, value):
    """The numbers that an object gives. ``key`` is its kind and name, as in ``plan.walsh``."""
    kind, name = key.split(".")
    return [np.asarray(each, dtype=float).tolist() for each in KINDS[kind][1](name, value)]


def signatures():
    """The name, kind and default of each argument of everything public; None for a property."""

    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in parameters
        ]

    found = {}
    for name in pu.__all__:
        value = getattr(pu, name)
        found[name] = arguments(value.__init__ if inspect.isclass(value) else value)
        if inspect.isclass(value) and not issubclass(value, qp.operation.Operator | Warning):
            for member in (member for member in dir(value) if not member.startswith("_")):
                attribute = getattr(value, member)
                found[f"{name}.{member}"] = arguments(attribute) if callable(attribute) else None
    found["ForkingStatePrep.num_work_wires"] = arguments(pu.ForkingStatePrep.num_work_wires)
    return found


def record():
    folder = STORED / pu.__version__
    folder.mkdir()
    outcomes = {}
    for kind, (make, _) in KINDS.items():
        for name, value in make().items():
            (folder / f"{kind}.{name}.pickle").write_bytes(pickle.dumps(value))
            outcomes[f"{kind}.{name}"] = outcome(f"{kind}.{name}", value)
    for name, content in (("outcomes", outcomes), ("signatures", signatures())):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    import stored_objects  # so that pickles name this module, and not __main__

    jax.config.update("jax_enable_x64", True)
    stored_objects.record()
