"""Refitting plans: Torch steps, eager calls and whole fits, beside the last release.

Each section runs in a process of its own, once for each version. Both refit the same plans.
"""

import json
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pennylane as qp
from jax.scipy.special import ndtr
from released import RELEASE, run_current, run_released
from scipy.special import ndtri
from timing import print_header, print_row, print_setting, seconds, steady

import pl_upsample as pu

sys.path.append(str(Path(__file__).parents[1] / "demos"))

STEPS = [(6, 1e-3), (8, 1e-4), (10, 1e-5), (12, 1e-4)]  # qubits and infidelity
BORROWERS = 100
WEAK = 1 / 30  # a share of the correlation at which a train is the shortest circuit for them


def chain(count, correlation):
    index = np.arange(count)
    return pu.MultivariateNormal(np.zeros(count), correlation ** abs(index[:, None] - index))


def chain_density(correlation):
    def log_pdf(x, r):
        return -(x[0] ** 2 + ((x[1:] - r * x[:-1]) ** 2).sum() / (1 - r**2)) / 2

    return pu.Density(log_pdf, correlation)


def portfolio(rho):
    def borrower(threshold):
        return lambda z: pu.Binomial(1, ndtr((threshold - rho**0.5 * z) / (1 - rho) ** 0.5))

    thresholds = ndtri(np.linspace(0.01, 0.2, BORROWERS))
    return pu.Normal(0, 1), *(pu.Conditional(borrower(each), on=0) for each in thresholds)


# For each row: the name of its plan, and its distribution as a function of a correlation.
EAGER = {
    "Train, 5 normal variables": ("train", lambda r: chain(5, r)),
    "The same as a `Density`": ("train", chain_density),
    f"Train, {BORROWERS} borrowers on a line": ("borrowers", lambda r: portfolio(r * WEAK)),
    f"`Conditional`, {BORROWERS} borrowers": ("network", portfolio),
}


def make_plans(folder):
    factor = (pu.Grid.between(-5, 5, 4), *[pu.Grid.integers(1)] * BORROWERS)
    requests = {n: (pu.Normal(0, 1), pu.Grid(n, 0.0, 8.0), allowed) for n, allowed in STEPS}
    requests["train"] = chain(5, 0.3), (pu.Grid.between(-4, 4, 5),) * 5, 1e-2
    requests["network"] = portfolio(0.3), factor, 1e-2
    for name, (source, grid, allowed) in requests.items():
        pu.compress(source, grid, infidelity=allowed, progress=False).save(f"{folder}/{name}.json")
    options = {"infidelity": 0.02, "coupling": "line", "trainable": False, "progress": False}
    plan = pu.compress(portfolio(0.3 * WEAK), factor, **options)
    assert plan.standard_error > 0  # as only a train's is
    plan.save(f"{folder}/borrowers.json")


def torch_step(plan):
    import torch

    @qp.qnode(qp.device("default.qubit"))
    def circuit(angles):
        pu.CompressedStatePrep(angles, plan, range(plan.n_qubits))
        return qp.expval(qp.Z(0))

    free, x = (torch.tensor(np.array(v), requires_grad=True) for v in (plan.angles, [0.01, 1.01]))
    steps = {
        "free": lambda: circuit(free).backward(),
        "refitted": lambda: circuit(plan.angles_for(pu.Normal(*x))).backward(),
    }
    return steady(steps) | {"cnots": plan.cnots}


def torch_steps(folder):
    return [torch_step(pu.CompressionPlan.load(f"{folder}/{n}.json")) for n, _ in STEPS]


def eager_call(folder, row, with_jit):
    name, source = EAGER[row]
    plan = pu.CompressionPlan.load(f"{folder}/{name}.json")
    calls = {"eager": lambda r: plan.angles_for(source(r))}
    if with_jit:
        calls["jitted"] = jax.jit(calls["eager"])
    return steady(calls, 0.31, rounds=3 if with_jit else 1)


def eager_calls(folder, version):
    return {row: eager_call(folder, row, version != RELEASE) for row in EAGER}


def fit(case):
    from oil import daily_returns

    samples = np.random.default_rng(0).normal(1.0, 0.9, 2000)
    *arguments, infidelity = {
        "oil": (pu.StudentT(3.6, 0, 1.5), daily_returns(), pu.Grid(10, 0.0, 128.0), 1e-4),
        "far": (pu.Normal(-0.5, 2.0), samples, pu.Grid(6, 0.0, 12.0), 1e-3),
    }[case]
    return seconds(lambda: pu.fit(*arguments, infidelity=infidelity, progress=False).losses)


def main(folder):
    print_setting()
    make_plans(folder)
    # This fills Numba's cache, as any earlier use of the package would.
    pu.CompressionPlan.load(f"{folder}/{STEPS[0][0]}.json").angles_for(pu.Normal(0, 1))

    new, old = (run(__file__, "torch_steps", folder) for run in (run_current, run_released))
    print_header("Torch step", "CNOTs", "Free angles, ms", "`angles_for`, times that", RELEASE)
    for (n, allowed), *both in zip(STEPS, new, old, strict=True):
        ratios = [f"{each['refitted'] / each['free']:.2f}" for each in both]
        free = f"{1e3 * both[0]['free']:.1f}"
        print_row(f"n = {n}, infidelity {allowed:g}", both[0]["cnots"], free, *ratios)

    new = run_current(__file__, "eager_calls", folder, "current")
    old = run_released(__file__, "eager_calls", folder, RELEASE)
    print_header("A further `angles_for`", "Jitted, ms", "Eager, ms", "Ratio", f"{RELEASE}, ms")
    for row, found in new.items():
        jitted, eager, before = 1e3 * np.array([found["jitted"], found["eager"], old[row]["eager"]])
        print_row(row, f"{jitted:.1f}", f"{eager:.0f}", f"{eager / jitted:.1f}", f"{before:.0f}")

    print_header("A first `fit` through plans", "Seconds", RELEASE, "Times faster")
    names = {"oil": "Oil returns, n = 10, 1e-4", "far": "A normal from far away, n = 6, 1e-3"}
    for case, name in names.items():
        now, before = (run(__file__, "fit", case) for run in (run_current, run_released))
        print_row(name, f"{now:.1f}", f"{before:.1f}", f"{before / now:.1f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        sections = {each.__name__: each for each in (torch_steps, eager_calls, fit)}
        print(json.dumps(sections[sys.argv[1]](*sys.argv[2:])))
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(folder)
