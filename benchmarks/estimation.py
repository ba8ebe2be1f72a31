"""Coverage and cost of amplitude estimation on real circuits, beside plain sampling."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from timing import first_call, print_header, print_row, print_setting

import pl_upsample as pu

MU, SIGMA, STRIKE, YEARS, RATE = 0.6898595093270685, 0.13241694217637887, 1.896, 40 / 365, 0.05
SPOT, GRID = pu.LogNormal(MU, SIGMA), pu.Grid.between(1.208607238741425, 2.8133707280959586, 3)
TRUTH = 0.1622760935


def call(spot):
    return jnp.maximum(spot - STRIKE, 0)


def estimates(epsilon, seeds, confidence=0.95):
    options = {"epsilon": epsilon, "confidence": confidence, "device": "lightning.qubit"}
    return [pu.estimate(call, SPOT, GRID, seed=seed, **options) for seed in range(seeds)]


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
        calls = np.median([run.oracle_calls for run in estimates(epsilon, 9)])
        rows.append(
            [calls, *(stats.norm.ppf(0.975) ** 2 * float(v) / epsilon**2 for v in variances)]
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
    for name, options, seeds in [
        ("Exact", {}, 1),
        ("`compressed=True`", {"compressed": True}, 200),
        ("The same on a line", {"compressed": True, "coupling": "line"}, 1),
    ]:
        runs = [
            pu.estimate(call, SPOT, grid, epsilon=1e-3, seed=seed, progress=False, **options)
            for seed in range(seeds)
        ]
        held = sum(run.interval[0] <= truth <= run.interval[1] for run in runs)
        first = runs[0]
        print_row(name, first.cnots, first.step_cnots, f"{first.bias:.2g}", f"{held} of {seeds}")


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


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_setting()
    speed()
    coverage()
    cost()
    compressed()
