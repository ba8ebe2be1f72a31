"""state_shift against Möttönen on lightning.qubit, and the time that fit takes against SciPy."""

import statistics
import sys
from pathlib import Path

import jax
import pennylane as qp
from loading import PARAMETERS, by_hand, direct
from scipy import stats
from timing import first_call, print_header, print_row, print_setting, seconds, steady

import pl_upsample as pu


def step(load, n, transform=lambda qnode: qnode):
    @transform
    @qp.qnode(qp.device("lightning.qubit", wires=n))
    def circuit(mu, sigma):
        load(mu, sigma, n)
        return qp.expval(qp.Z(0))

    return jax.jit(jax.value_and_grad(circuit, argnums=(0, 1)))


def against_mottonen():
    print_header("Value and gradient", "Möttönen", "`state_shift`", "Times faster")
    times = {}
    for name, function in (
        ("ours", step(direct("truncate"), 10, pu.state_shift)),
        ("peer", step(by_hand(qp.MottonenStatePreparation), 10)),
        ("large", step(direct("truncate"), 20, pu.state_shift)),
    ):
        times[name] = first_call(function, *PARAMETERS), steady({0: function}, *PARAMETERS)[0]
    for index, (label, unit, factor) in enumerate([("First call", "s", 1), ("Steady", "ms", 1e3)]):
        peer, ours, large = (factor * times[name][index] for name in ("peer", "ours", "large"))
        print_row(
            f"{label}, n = 10",
            f"{peer:.0f} {unit}",
            f"{ours:.1f} {unit}",
            f"{peer / ours:.0f}",
        )
        print_row(f"{label}, n = 20", "", f"{large:.1f} {unit}", "")


def fitting():
    sys.path.append(str(Path(__file__).parents[1] / "demos"))
    from oil import daily_returns

    returns, grid = daily_returns(), pu.Grid(10, 0.0, 128.0)
    print_header("`fit`, n = 10, with compilation", "`default.qubit`", "`lightning.qubit`", "SciPy")
    for initial, theirs in (
        (pu.Normal(1, 5), stats.norm),
        (pu.Laplace(1, 5), stats.laplace),
        (pu.StudentT(10, 1, 5), stats.t),
    ):

        def fit(device, initial=initial):
            return pu.fit(initial, returns, grid, device=device, progress=False).losses

        cells = [f"{first_call(fit, name):.1f} s" for name in ("default.qubit", "lightning.qubit")]
        print_row(f"`{type(initial).__name__}`", *cells, f"{first_call(theirs.fit, returns):.2g} s")


def fitting_again():
    def samples(seed):
        return stats.t(4, seed / 10, 1 + seed / 10).rvs(500, random_state=seed)

    def fit(seed):
        start, grid = pu.StudentT(5 + seed, 0, 1 + seed), pu.Grid(10, seed, 100.0 + seed)
        return pu.fit(start, samples(seed), grid, progress=False).losses

    first = first_call(fit, 0)
    runs = [(seconds(fit, seed), seconds(stats.t.fit, samples(seed))) for seed in range(1, 12)]
    again, peer = map(statistics.median, zip(*runs, strict=True))
    print_header("`StudentT` on 500 samples, n = 10", "Seconds", "Times SciPy")
    for name, time in (("The first fit", first), ("Further fits", again), ("SciPy", peer)):
        print_row(name, f"{time:.2g}", f"{time / peer:.1f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_setting()
    fitting()
    fitting_again()
    against_mottonen()
