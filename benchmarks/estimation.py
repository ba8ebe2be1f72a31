"""Coverage and cost of amplitude estimation, beside plain sampling and other estimators.

Name sections to run only those: ``python benchmarks/estimation.py calls seeds``.
"""

import json
import sys
import time

import chebyshev
import jax
import jax.numpy as jnp
import numpy as np
from released import RELEASE, run_current, run_released
from scipy import stats
from timing import first_call, print_header, print_row, print_setting

import pl_upsample as pu
from pl_upsample._estimation import schedule

MU, SIGMA, STRIKE, YEARS, RATE = 0.6898595093270685, 0.13241694217637887, 1.896, 40 / 365, 0.05
SPOT, GRID = pu.LogNormal(MU, SIGMA), pu.Grid.between(1.208607238741425, 2.8133707280959586, 3)
TRUTH = 0.1622760935


def call(spot):
    return jnp.maximum(spot - STRIKE, 0)


def estimates(epsilon, count, confidence=0.95):
    options = {"epsilon": epsilon, "confidence": confidence, "device": "lightning.qubit"}
    return [pu.estimate(call, SPOT, GRID, seed=seed, **options) for seed in range(count)]


def coverage():
    print_header("Confidence", "epsilon", "Intervals that hold the truth")
    for confidence, epsilon in ((0.95, 3e-3), (0.5, 1e-2)):
        runs = estimates(epsilon, 200, confidence)
        held = sum(run.interval[0] <= TRUTH <= run.interval[1] for run in runs)
        print_row(confidence, epsilon, f"{held} of 200")


def cost():
    """Plain sampling gets the shots that a normal interval needs with the true variance."""
    top = float(call(GRID.points).max())
    variances = (
        TRUTH * (top - TRUTH),
        pu.probabilities(SPOT, GRID) @ (call(GRID.points) - TRUTH) ** 2,
    )
    print_header(
        "epsilon", "Oracle calls, median of 9", "Sampling the flag", "Sampling the register"
    )
    epsilons, rows = [1e-2, 3e-3, 1e-3, 3e-4, 1e-4], []
    for epsilon in epsilons:
        median = np.median([run.oracle_calls for run in estimates(epsilon, 9)])
        rows.append(
            [median, *(stats.norm.ppf(0.975) ** 2 * float(v) / epsilon**2 for v in variances)]
        )
        print_row(epsilon, *(f"{count:,.0f}" for count in rows[-1]))
    powers = np.polyfit(np.log(epsilons), np.log(rows), 1)[0]
    print_row("Power of epsilon", *(f"{power:.2f}" for power in powers))


def compressed():
    grid = pu.Grid.between(*GRID.points[np.array([0, -1])], 12)
    truth = without_a_circuit(call, SPOT, grid)
    print_header(
        "n = 12, epsilon = 0.001", "Oracle", "Grover step", "Bias", "Intervals that hold it"
    )
    for name, options, count in [
        ("Exact", {}, 1),
        ("`compressed=True`", {"compressed": True}, 200),
        ("The same on a line", {"compressed": True, "coupling": "line"}, 1),
    ]:
        runs = [
            pu.estimate(call, SPOT, grid, epsilon=1e-3, seed=seed, progress=False, **options)
            for seed in range(count)
        ]
        held = sum(run.interval[0] <= truth <= run.interval[1] for run in runs)
        first = runs[0]
        print_row(name, first.cnots, first.step_cnots, f"{first.bias:.2g}", f"{held} of {count}")


def price(spot, volatility, expectation):
    drift, spread = (RATE - volatility**2 / 2) * YEARS, volatility * YEARS**0.5
    final, grid = pu.LogNormal(jnp.log(spot) + drift, spread), pu.Grid(10, MU, 12 * SIGMA, log=True)
    return np.exp(-RATE * YEARS) * expectation(call, final, grid)


def without_a_circuit(payoff, distribution, grid):
    return pu.probabilities(distribution, grid) @ payoff(grid.points)


def speed():
    greeks = jax.value_and_grad(price, argnums=(0, 1))
    print_header("With compilation, `default.qubit`", "Seconds", "The same sum in JAX")
    times = [first_call(greeks, 2.0, 0.4, way) for way in (pu.expectation, without_a_circuit)]
    print_row("Price, delta and vega, n = 10", *(f"{t:.1f}" for t in times))
    ours = first_call(lambda: pu.estimate(call, SPOT, GRID, epsilon=1e-3, seed=0).value)
    peer = first_call(without_a_circuit, call, SPOT, GRID)
    print_row("`estimate`, epsilon = 0.001", f"{ours:.1f}", f"{peer:.1f}")


def ours(measure, epsilon, alpha):
    return schedule.narrow(measure, epsilon, alpha, getattr(schedule, "FEWEST_SHOTS", 100))[:2]


def drawn(method, a, epsilon, seed):
    """One run on a perfect device's counts: its calls and depth, both times epsilon, its circuits,
    and whether it held a.
    """
    rng, theta, circuits = np.random.default_rng(seed), np.arcsin(np.sqrt(a)), []

    def measure(steps, shots):
        circuits.append((2 * steps + 1, shots))
        return rng.binomial(shots, np.sin((2 * steps + 1) * theta) ** 2)

    low, high = method(measure, epsilon, 0.05)
    depths, shots = np.transpose(circuits)
    return epsilon * depths @ shots, epsilon * depths.max(), len(depths), low <= a <= high


def over_amplitudes(method=ours, count=1000):
    amplitudes = list(enumerate((np.arange(count) + 0.5) / count))
    runs = [[drawn(method, a, epsilon, seed) for seed, a in amplitudes] for epsilon in (1e-3, 1e-4)]
    return np.mean(runs, axis=1).tolist()


def calls():
    columns = "Calls x epsilon", "Deepest circuit x epsilon", "Circuits", "Coverage"
    print_header("Method", "epsilon", *columns)
    for name, rows in {
        "`estimate`": over_amplitudes(),
        "Chebyshev": over_amplitudes(chebyshev.narrow),
        f"Release {RELEASE}": run_released(__file__, "--json", "over_amplitudes"),
    }.items():
        for epsilon, (total, depth, circuits, held) in zip((1e-3, 1e-4), rows, strict=True):
            print_row(
                name, epsilon, f"{total:.1f}", f"{depth:.2f}", f"{circuits:.0f}", f"{held:.1%}"
            )


def seeds():
    print_header("a", "Intervals of 1,000 that hold it, epsilon = 0.001", "Calls x epsilon")
    for a in (0, 1e-4, 0.003, 0.25, 0.499, 0.5, 0.997, 0.9999, 1):
        total, _, _, held = np.sum([drawn(ours, a, 1e-3, seed) for seed in range(1000)], axis=0)
        print_row(a, f"{held:,.0f}", f"{total / 1000:.1f}")


def simulated():
    """Processor seconds for an estimate, once everything is compiled."""
    found = {}
    for device in ("default.qubit", "lightning.qubit"):
        pu.estimate(call, SPOT, GRID, epsilon=0.1, device=device)
        start = time.process_time()
        for seed in range(20):
            pu.estimate(call, SPOT, GRID, epsilon=1e-3, seed=seed, device=device, progress=False)
        found[device] = (time.process_time() - start) / 20
    return found


def simulators():
    now, before = (run(__file__, "--json", "simulated") for run in (run_current, run_released))
    print_header("Processor seconds, epsilon = 0.001", "`estimate`", f"Release {RELEASE}", "Ratio")
    for device, seconds in now.items():
        ratio = seconds / before[device]
        print_row(f"`{device}`", f"{seconds:.2f}", f"{before[device]:.2f}", f"{ratio:.1f}")


SECTIONS = speed, calls, seeds, simulators, coverage, cost, compressed

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:2] == ["--json"]:
        print(json.dumps(globals()[sys.argv[2]]()))
    else:
        print_setting()
        for section in SECTIONS:
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section()
