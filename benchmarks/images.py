"""Images and signals, beside mps-to-circuit refined by AQC-Tensor, and PennyLane's MPSPrep.

Each of a peer's circuits sets an infidelity, which ``compress`` then has to meet. The images are
scikit-image's. As for wiring.py, the one argument is a Python that has the first peer.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
from compressing import mps_prep
from skimage import color, data, transform, util
from timing import print_header, print_row, print_setting

import pl_upsample as pu

STEPS, LAYERS = 200, (2,)  # of the refinement's L-BFGS, and of mps-to-circuit
RANKS = (2, 4)  # of MPSPrep's bonds
AS_GOOD = 1.01  # the peer's shortest circuit counts, among those this close to its best
ROOT = Path(__file__).parents[1]


def image(name, side=64):
    pixels = getattr(data, name)()
    grey = color.rgb2gray(pixels) if pixels.ndim == 3 else util.img_as_float(pixels)
    return transform.resize(grey, (side, side), anti_aliasing=True)


def arrays():
    prices = np.genfromtxt(ROOT / "demos" / "data" / "wti.csv", delimiter=",")[:, 1]
    prices, t = prices[np.isfinite(prices)][-1024:], np.linspace(0, 1, 1024)
    return {name.title(): image(name) for name in ("astronaut", "camera", "coins")} | {
        "Oil price": prices - prices.mean(),
        "Chirp": np.exp(-2 * t) * np.sin(2 * np.pi * (4 * t + 12 * t**2)),
    }


def peers(state, python):
    """The name, the infidelity and the CNOTs of each circuit, and whether it is for a line."""
    command = [python, Path(__file__).with_name("mps_peer.py"), *map(str, (STEPS, *LAYERS))]
    found = json.loads(subprocess.check_output(command, input=json.dumps([*state]), text=True))
    for layers in LAYERS:
        own = [(each["cnots"], each["infidelity"]) for each in found if each["layers"] == layers]
        best = min(infidelity for _, infidelity in own)
        cnots, infidelity = min(each for each in own if each[1] <= AS_GOOD * best)
        yield f"AQC-Tensor, {layers} layers", infidelity, cnots, True
    for rank in RANKS:
        yield f"`MPSPrep`, bond {rank}", *mps_prep(state, rank), False


def beside_peers(python):
    print_header("Array", "Peer", "Infidelity", "Its CNOTs", "`compress`", "On a line")
    for name, values in arrays().items():
        state = values.ravel() / np.linalg.norm(values)
        for peer, infidelity, cnots, is_on_a_line in peers(state, python):
            counts = [
                plan_for(values, infidelity=infidelity, coupling=coupling)[0].cnots
                for coupling in (None, "line")[: 1 + is_on_a_line]
            ]
            print_row(name, peer, f"{infidelity:.3g}", cnots, *[*counts, ""][:2])


def plan_for(values, **options):
    start = time.process_time()
    plan = pu.compress(pu.Amplitudes(values), progress=False, **options)
    return plan, time.process_time() - start


def the_photograph():
    print_header("Astronaut", "Request", "CNOTs", "Infidelity", "Seconds of CPU")
    requests = [(64, "infidelity", each) for each in (0.13, 0.05, 0.03)]
    for side, key, value in [*requests, (64, "max_cnots", 42), (512, "infidelity", 0.1)]:
        plan, seconds = plan_for(image("astronaut", side), **{key: value})
        cells = plan.cnots, f"{plan.infidelity:.3f}", f"{seconds:.0f}"
        print_row(f"{side} x {side}", f"`{key}={value}`", *cells)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_setting()
    the_photograph()
    beside_peers(sys.argv[1] if len(sys.argv) > 1 else sys.executable)
