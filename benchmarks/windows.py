"""How far the loaded CDF is from the true one, on the continuous cases of SciPy's own test list."""

import warnings

import jax
import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont
from timing import print_header, print_row, print_setting

import pl_upsample as pu

LEFT_OUT = ("studentized_range", "levy_stable", "kstwo", "ksone", "vonmises")  # slow, or periodic
CASES = [getattr(stats, name)(*args) for name, args in distcont if name not in LEFT_OUT]


def loaded(frozen, constructor):
    """The largest gap between the two CDFs, and the mass off the support."""
    grid = constructor(frozen, 8)
    p, x = np.asarray(pu.probabilities(frozen, grid)), np.asarray(grid.points)
    gaps, (low, high) = p.cumsum() - frozen.cdf(x), frozen.support()
    return max(gaps.max(), (p - gaps).max()), p[(x < low) | (x > high)].sum()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    print_setting()
    print_header(
        f"{len(CASES)} cases, n = 8",
        "Median gap",
        "Gap over 0.04",
        "Mass off the support",
    )
    for constructor in (pu.Grid.around, pu.Grid.covering):
        gaps, impossible = np.array([loaded(frozen, constructor) for frozen in CASES]).T
        counts = (gaps > 0.04).sum(), (impossible > 1e-6).sum()
        print_row(f"`Grid.{constructor.__name__}`", f"{np.median(gaps):.2g}", *counts)
    print(
        "Over 0.04:",
        *(f"{c.dist.name} {g:.2g}" for c, g in zip(CASES, gaps, strict=True) if g > 0.04),
    )
