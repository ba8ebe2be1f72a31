"""No argument takes the value that lies under a mask."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pl_upsample as pu

GRID, COUNTS = pu.Grid(2, 0.5, 4.0, tails="truncate"), pu.Grid.integers(2)


def masked(*values):
    return np.ma.array(values, mask=np.arange(len(values)) == len(values) - 1)


def plan():
    return pu.compress([1, 1, 1, 1], infidelity=0.1)


TABLE = masked(1, 1, 1, 99)
CALLS = {
    "table": ("p", lambda: pu.angles_from_probabilities(TABLE)),
    "rows": ("p", lambda: pu.angles_from_probabilities([TABLE.data, TABLE])),
    "entries": ("p", lambda: pu.angles_from_probabilities([1, np.ma.masked])),
    "heralded angles": ("p", lambda: pu.heralded_angles(TABLE)),
    "heralded": ("p", lambda: pu.HeraldedStatePrep(TABLE, range(3))),
    "angles": ("angles", lambda: pu.probabilities_from_angles(masked(1, 2, 3))),
    "upsampling": ("angles", lambda: pu.UpsamplingStatePrep(masked(1, 2, 3), range(2))),
    "upsampling rows": ("angles", lambda: pu.UpsamplingStatePrep([masked(1, 2, 3)], range(2))),
    "forking": ("angles", lambda: pu.ForkingStatePrep(masked(1, 2, 3), [0, 1], [2])),
    "compressed": ("angles", lambda: pu.CompressedStatePrep(masked(1, 2), plan(), range(2))),
    "rotation": ("values", lambda: pu.PayoffRotation(masked(0, 1), [0], 1)),
    "compress": ("distribution", lambda: pu.compress(TABLE, infidelity=0.1)),
    "refit": ("distribution", lambda: plan().angles_for(TABLE)),
    "batch": ("mu", lambda: pu.Normal(masked(0, 1), 1)),
    "weights": ("weights", lambda: pu.Mixture(masked(1, 1), [pu.Normal(0, 1)] * 2)),
    "mean": ("mean", lambda: pu.MultivariateNormal(masked(0, 0), np.eye(2))),
    "cov": ("cov", lambda: pu.MultivariateNormal([0, 0], np.ma.masked_equal(np.eye(2), 0))),
    "real params": ("params", lambda: pu.Density(lambda x, a: x, masked(1.0, 2.0))),
    "integer params": ("params", lambda: pu.Wavefunction(lambda x, a: x, masked(1, 2))),
    "parents": ("params", lambda: pu.Conditional(pu.Normal, on=0, params=(masked(1, 2),))),
    "scipy": ("distribution", lambda: pu.probabilities(stats.norm(masked(0, 1)), GRID)),
    "grid": ("center", lambda: pu.Grid(2, np.ma.masked, 1)),
    "payoff": ("payoff", lambda: pu.expectation(lambda _: TABLE, pu.Binomial(3, 0.5), COUNTS)),
    "plot": ("result", lambda: pu.plot(pu.Binomial(3, 0.5), COUNTS, TABLE)),
    "data rows": ("data", lambda: pu.fit(pu.Normal(0, 1), [masked(0.0)], GRID)),
}


@pytest.mark.parametrize("case", CALLS)
def test_a_masked_entry_is_refused(case):
    name, call = CALLS[case]
    with pytest.raises(ValueError, match=f"^{name} must have no masked entries"):
        call()


def test_a_masked_histogram_and_masked_edges_are_refused():
    with pytest.raises(ValueError, match=r"histogram\[3\] is nan"):
        pu.fit(pu.Binomial(3, 0.5), None, COUNTS, histogram=TABLE)
    with pytest.raises(ValueError, match="coupling must"):
        pu.compress([1, 2, 3, 4], infidelity=0.1, coupling=np.ma.array([[0, 1]], mask=[[0, 1]]))


def test_a_mask_that_hides_nothing_is_no_obstacle():
    angles = pu.angles_from_probabilities(np.ma.array([1, 2, 3, 4], mask=False))
    assert_allclose(pu.probabilities_from_angles(angles), [0.1, 0.2, 0.3, 0.4])
    lookup = pu.Density(lambda x, steps: -steps[1] * x, np.ma.array([5, 0]))
    assert_allclose(pu.probabilities(lookup, GRID), 0.25)
