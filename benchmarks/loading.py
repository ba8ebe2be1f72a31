"""Jitted value and gradient of an expectation on default.qubit, against PennyLane's templates."""

import statistics

import jax
import jax.numpy as jnp
import pennylane as qp
from timing import first_call, print_header, print_row, print_setting, steady

import pl_upsample as pu

WIDTH = 12.0
PARAMETERS = (0.3, 1.1)


def gaussian_state(mu, sigma, n):
    x = WIDTH * (jnp.arange(2**n) / 2**n - 0.5)
    state = jnp.exp(-((x - mu) ** 2) / (4 * sigma**2))
    return state / jnp.linalg.norm(state)


def by_hand(template):
    return lambda mu, sigma, n: template(gaussian_state(mu, sigma, n), wires=range(n))


def direct(tails):
    return lambda mu, sigma, n: pu.DistributionStatePrep(
        pu.Normal(mu, sigma), pu.Grid(n, 0.0, WIDTH, tails=tails), range(n)
    )


def through_angles(tails):
    return lambda mu, sigma, n: pu.UpsamplingStatePrep(
        pu.angles(pu.Normal(mu, sigma), pu.Grid(n, 0.0, WIDTH, tails=tails)), range(n)
    )


def step(load, n):
    @qp.qnode(qp.device("default.qubit"))
    def circuit(mu, sigma):
        load(mu, sigma, n)
        return qp.expval(qp.Z(0))

    return jax.jit(jax.value_and_grad(circuit, argnums=(0, 1)))


OURS = {
    "`DistributionStatePrep`, truncate": direct("truncate"),
    "`DistributionStatePrep`, wrap": direct("wrap"),
    "`UpsamplingStatePrep(angles(...))`, truncate": through_angles("truncate"),
    "`UpsamplingStatePrep(angles(...))`, wrap": through_angles("wrap"),
}


def first_calls():
    print_header("First call, n = 6", "Seconds", "Times faster")
    peer = first_call(step(by_hand(qp.MottonenStatePreparation), 6), *PARAMETERS)
    print_row("`MottonenStatePreparation`", f"{peer:.1f}", "")
    for name, load in OURS.items():
        ours = statistics.median(first_call(step(load, 6), *PARAMETERS) for _ in range(3))
        print_row(name, f"{ours:.2f}", f"{peer / ours:.0f}")


def steady_times(n):
    loads = {"peer": by_hand(qp.StatePrep)} | OURS
    return steady({name: step(load, n) for name, load in loads.items()}, *PARAMETERS)


def steady_state():
    print_header("Steady, n = 20", "Milliseconds", "Times the peer")
    times = steady_times(20)
    print_row("`StatePrep` of a hand-written Gaussian", f"{1e3 * times['peer']:.1f}", "")
    for name in OURS:
        ratio = times[name] / times["peer"]
        print_row(name, f"{1e3 * times[name]:.1f}", f"{ratio:.2f}")


def growth():
    sizes = (16, 18, 20, 22)
    times = [steady_times(n) for n in sizes]
    print_header("Nanoseconds an amplitude", *(f"n = {n}" for n in sizes))
    for name in times[0]:
        cells = (f"{1e9 * t[name] / 2**n:.0f}" for n, t in zip(sizes, times, strict=True))
        print_row("`StatePrep`" if name == "peer" else name, *cells)


if __name__ == "__main__":
    for x64 in (False, True):
        jax.config.update("jax_enable_x64", x64)
        print_setting()
        first_calls()
        steady_state()
    growth()
