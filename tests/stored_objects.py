"""What a release leaves with its users: pickles, the results they give, and the public signatures.

At each release, run ``python tests/stored_objects.py`` and commit the folder that it writes under
``tests/stored``. Never write an older release's folder again.
"""

import inspect
import json
import pickle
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


def double_well(x, depth):
    """Stored densities name this function, so it has to stay here."""
    return -depth * (x**2 / 4 - 1) ** 2


def grids():
    return {
        "wrapped": LINE,
        "between": pu.Grid.between(0.1, 0.7, 3),
        "log": pu.Grid.between(0.5, 8.0, 3, log=True),
        "integers": COUNTS,
        "around": pu.Grid.around(pu.StudentT(3, 1, 2), 5),
        "shifted": AXIS.shifted(jax.random.key(0)),
    }


def distributions():
    import distrax
    import numpyro.distributions as numpyro
    from scipy import stats

    return {
        "normal": pu.Normal(0.3, 1.2),
        "normal-of-jax-arrays": pu.Normal(jnp.array([0.3, 0.5]), jnp.array(1.2)),
        "laplace": pu.Laplace(0.3, 1.2),
        "cauchy": pu.Cauchy(0.3, 0.5),
        "student": pu.StudentT(4, 0.3, 1.2),
        "lognormal": pu.LogNormal(0.9, 0.4),
        "binomial": pu.Binomial(9, 0.3),
        "density": pu.Density(double_well, 0.5),
        "mixture": pu.Mixture([1, 3], [pu.Normal(-1, 1), pu.Laplace(2, 1)]),
        "mixture-with-scipy": pu.Mixture([1, 3], [pu.Normal(-1, 1), stats.logistic(2, 1)]),
        "mixture-with-numpyro": pu.Mixture([1, 3], [pu.Normal(-1, 1), numpyro.Normal(2.0, 1.0)]),
        "mixture-with-distrax": pu.Mixture([1, 3], [pu.Normal(-1, 1), distrax.Normal(2.0, 1.0)]),
        "discrete-mixture": pu.Mixture([1, 3], [pu.Binomial(9, 0.3), stats.binom(5, 0.5)]),
        "multivariate": pu.MultivariateNormal([0, 0.2], [[1, 0.4], [0.4, 1]]),
    }


PARITIES = sum((-1.0) ** np.bitwise_count(np.arange(2**12) & m) / 2 for m in (0xFFF, 0x555, 0x333))
# For each plan, the arguments of compress as a function of a parameter, and the infidelity.
PLANS = {
    "searched": (lambda t: pu.Normal(t, 1), pu.Grid(10, 0.0, 8.0), 1e-3),
    "wide": (lambda t: pu.Normal(t, 1), pu.Grid(30, 0.0, 8.0), 1e-2),
    "walsh": (lambda t: 3 + t + PARITIES, None, 1e-3),
    "product": (lambda t: (pu.Normal(t, 1), pu.Binomial(9, 0.3 + t)), (AXIS, COUNTS), 1e-2),
    "joint": (lambda t: pu.MultivariateNormal([t, 0], [[1, 0.3], [0.3, 1]]), (AXIS, AXIS), 1e-2),
}


def plans():
    return {
        name: pu.compress(source(0.0), grid, infidelity=infidelity)
        for name, (source, grid, infidelity) in PLANS.items()
    }


def results():
    samples = np.random.default_rng(0).normal(1, 1.5, 300)
    return {
        "fit": pu.fit(pu.Normal(0, 1), samples, LINE, progress=False),
        "estimate": pu.estimate(lambda k: k, pu.Binomial(9, 0.3), COUNTS, epsilon=0.3, seed=0),
        "cost": pu.loader_costs(4)["forking split=2 lean"],
    }


def templates():
    angles, table = np.linspace(0.2, 2.9, 7), [1, 5, 2, 7]
    plan = pu.compress(table, infidelity=1e-6)
    return {
        "upsampling": pu.UpsamplingStatePrep(angles, ["a", 2, 0]),
        "distribution": pu.DistributionStatePrep(pu.Normal(0.3, 1.2), LINE, range(4)),
        "heralded": pu.HeraldedStatePrep(table, range(3)),
        "forking": pu.ForkingStatePrep(angles, range(3), range(3, 7), split=2, lean=True),
        "payoff": pu.PayoffRotation([0.1, 0.2, 0.9, 1], [0, 1], 2),
        "compressed": pu.CompressedStatePrep(plan.angles, plan, range(2)),
    }


def of_grid(_, grid):
    wide = pu.Cauchy(grid.center, grid.width / 32)
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        return [grid.points, grid.spacing, pu.probabilities(wide, grid)]


def of_distribution(name, distribution):
    grid = COUNTS if name in ("binomial", "discrete-mixture") else LINE
    grid = (AXIS, AXIS) if name == "multivariate" else grid
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        return [pu.probabilities(distribution, grid)]


def of_plan(name, plan):
    nearby = PLANS[name][0](0.02)
    found = [plan.angles, plan.cnots, plan.infidelity, plan.estimated, plan.n_qubits]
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
    return [
        pu.probabilities(result.distribution, LINE),
        result.losses,
        result.converged,
        list(result.message.encode()),
        [result.parameters[key] for key in ("mu", "sigma")],
        [result.standard_errors[key] for key in ("mu", "sigma")],
    ]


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
