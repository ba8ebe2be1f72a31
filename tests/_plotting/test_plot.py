import sys

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import table
from scipy import stats

import pl_upsample as pu

GRID = pu.Grid(2, 0.0, 6.0, 0.2)
NORMAL = pu.Normal(0, 1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "result",
    [[0, 0.25, 0.75, 0], [0, 5, 15, 0], {"10": 3, "01": 1}, [[1, 0], [0, 1], [1, 0], [1, 0]]],
    ids=["probs", "histogram", "counts", "samples"],
)
def test_bars_stand_on_the_grid_points(result):
    bars = pu.plot(NORMAL, GRID, result).patches
    assert_allclose([bar.get_height() for bar in bars], [0, 0.25, 0.75, 0])
    assert_allclose([bar.get_center()[0] for bar in bars], GRID.points)


def test_the_curve_is_smooth_and_passes_through_the_exact_probabilities():
    _, given = plt.subplots()
    assert pu.plot(NORMAL, GRID, ax=given) is given
    x, y = given.lines[0].get_data()
    assert len(x) > 500
    assert_allclose(np.interp(GRID.points, x, y), table(stats.norm(), GRID, 3))


def test_log_grids_discrete_distributions_and_many_points():
    spot = pu.LogNormal(0, 0.3)
    grid = pu.Grid.around(spot, 11)
    axes = pu.plot(spot, grid, pu.probabilities(spot, grid))
    assert (axes.get_xscale(), len(axes.patches)) == ("log", 1)
    dots = pu.plot(stats.binom(3, 0.5), pu.Grid.integers(2)).lines[0]
    assert_allclose(dots.get_ydata(), [1 / 8, 3 / 8, 3 / 8, 1 / 8])


@pytest.mark.parametrize(
    ("result", "message"),
    [({"010": 1}, "keys of 2 bits"), (np.ones(8), "4 probabilities"), ([0, 0, 0, 0], "all zero")],
)
def test_a_result_that_does_not_fit_the_grid(result, message):
    with pytest.raises(ValueError, match=message):
        pu.plot(NORMAL, GRID, result)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        pu.plot(NORMAL, GRID)


def test_two_variables():
    pair, grids = (
        pu.MultivariateNormal([1, 0], [[1, 0.5], [0.5, 1]]),
        (pu.Grid(3, 0.0, 8.0), pu.Grid(4, 0.0, 8.0)),
    )
    counts = np.arange(128)
    (mesh, _) = pu.plot(pair, grids, counts).collections
    assert_allclose(mesh.get_array(), counts.reshape(8, 16).T / counts.sum())
    (mesh,) = pu.plot(pair, grids).collections
    assert_allclose(mesh.get_array().T.ravel(), pu.probabilities(pair, grids))


@pytest.mark.slow
def test_a_wavefunctions_phase():
    wave, grid = pu.Wavefunction(lambda x: jnp.exp(-(x**2) / 4 + 0.5j * x)), pu.Grid(4, 0.0, 16.0)
    bars, twin = pu.plot(wave, grid, 1j * pu.amplitudes(wave, grid)).figure.axes
    assert twin.zorder >= bars.zorder  # or the bars would hide the phases
    assert "phase" in [text.get_text() for text in twin.get_legend().texts]
    exact, circuits = twin.lines
    assert_allclose(exact.get_xdata(), np.arange(-4, 5))
    assert_allclose(exact.get_ydata(), np.arange(-4, 5) / 2, atol=1e-9)
    assert_allclose(np.exp(1j * circuits.get_ydata()), 1j * np.exp(1j * exact.get_ydata()))
