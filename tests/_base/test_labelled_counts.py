"""Counts with labels go where their labels say."""

from collections import Counter

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from numpy.testing import assert_allclose

import pl_upsample as pu

SAMPLES = pd.Series([0, 1, 1, 2, 2, 2, 3, 3, 3, 3])
SHARES, GRID = [0.1, 0.2, 0.3, 0.4], pu.Grid.integers(2)
BITS = {"11": 4, "00": 1, "10": 3, "01": 2}
LABELLED = {
    "value_counts": SAMPLES.value_counts(),
    "proportions": SAMPLES.value_counts(normalize=True),
    "floats": SAMPLES.astype(float).value_counts(),
    "nullable": SAMPLES.astype("Int64").value_counts(),
    "categories": SAMPLES.astype("category").value_counts(),
    "bins": SAMPLES.value_counts(bins=4),
    "cut": pd.cut(SAMPLES, 4, labels=["low", "fair", "good", "high"]).value_counts(),
    "frame": SAMPLES.to_frame().value_counts(),
    "by hand": pd.Series([4, 3, 2, 1], index=[3, 2, 1, 0]),
    "counter": Counter(SAMPLES[::-1]),
    "bits": BITS,
    "bits in a series": pd.Series(BITS),
}


def loaded(table):
    return pu.probabilities_from_angles(pu.angles_from_probabilities(table))


@pytest.mark.parametrize("name", LABELLED)
def test_as_a_table_a_histogram_and_a_result(name):
    counts = LABELLED[name]
    assert_allclose(loaded(counts), SHARES)
    assert_allclose(pu.heralded_angles(counts), pu.heralded_angles(SHARES))
    result = pu.fit(pu.Binomial(3, 0.5), None, GRID, histogram=counts)
    assert result.parameters["p"] == pytest.approx(2 / 3, abs=1e-4)
    axes = pu.plot(pu.Binomial(3, 0.5), GRID, counts)
    assert_allclose([bar.get_height() for bar in axes.patches], SHARES)
    pytest.importorskip("matplotlib.pyplot").close(axes.figure)


def test_the_counts_of_a_circuit_load_again():
    @qp.set_shots(50)
    @qp.qnode(qp.device("default.qubit", seed=0))
    def circuit():
        pu.UpsamplingStatePrep(pu.angles_from_probabilities([0, 1, 0, 0, 0, 3]), range(3))
        return qp.counts(wires=range(3))

    counts = circuit()
    expected = np.bincount([1, 5], [counts["001"], counts["101"]], 8) / 50
    assert_allclose(loaded(counts), expected, atol=1e-15)
    assert_allclose(loaded(pd.Series(counts)), expected, atol=1e-15)


def test_plans_mixtures_payoffs_and_batches():
    plan = pu.compress(LABELLED["value_counts"], infidelity=1e-9)
    assert_allclose(plan.angles, pu.compress(SHARES, infidelity=1e-9).angles, atol=1e-6)
    assert_allclose(plan.angles_for(LABELLED["counter"]), plan.angles, atol=1e-4)
    on_values = pu.compress(
        {2.5: 4, 1: 1, 2: 3, 1.5: 2}, pu.Grid.between(1, 2.5, 2), infidelity=1e-9
    )
    assert_allclose(on_values.angles, plan.angles, atol=1e-6)
    assert_allclose(pu.Mixture(LABELLED["proportions"], [pu.Normal(0, 1)] * 4).weights, SHARES)
    rotations = (pu.PayoffRotation(v, [0, 1], 2) for v in (LABELLED["proportions"], SHARES))
    assert_allclose(*(op.data[0] for op in rotations))
    assert_allclose(loaded(pd.DataFrame([LABELLED["by hand"]] * 2)), [SHARES] * 2)


def test_labels_are_values_on_a_grid_and_may_skip_some():
    samples, grid = pd.Series([-1.0, 0.5, 0.5, 0.0, 2.0]), pu.Grid.between(-4, 3.5, 4)
    expected = pu.fit(pu.Normal(0, 1), samples, grid).parameters
    for counts in (samples.value_counts(), samples.value_counts().sort_index(), Counter(samples)):
        found = pu.fit(pu.Normal(0, 1), None, grid, histogram=counts).parameters
        assert found == pytest.approx(expected)


def test_two_variables():
    frame = pd.DataFrame({"a": [0, 1, 1, 1], "b": [2, 3, 3, 0]})
    pair, grids = (pu.Binomial(1, 0.5), pu.Binomial(3, 0.5)), (pu.Grid.integers(1), GRID)
    for counts in (frame.value_counts(), pd.crosstab(frame.a, frame.b)):
        found = pu.fit(pair, None, grids, histogram=counts).parameters
        assert list(found.values()) == pytest.approx([3 / 4, 2 / 3], abs=1e-4)


@pytest.mark.parametrize(
    "index", [None, [2020, 2021, 2022, 2023], [0.5, 1, 4, 9], ["low", "fair", "good", "high"]]
)
def test_a_series_in_order_is_taken_by_position(index):
    assert_allclose(loaded(pd.Series([1, 2, 3, 4], index)), SHARES)


def test_counts_in_order_that_skip_a_value_warn():
    with pytest.warns(pu.GridWarning, match="skip some values"):
        assert_allclose(
            loaded(pd.Series([0, 0, 1, 3]).value_counts()), [0.5, 0.25, 0.25, 0], 0, 1e-15
        )


@pytest.mark.parametrize(
    ("counts", "grid", "message"),
    [
        (pd.Series(list("abb")).value_counts(), None, "sorted by count"),
        (pd.DataFrame({"p": [3, 1, 2]}).sort_values("p")["p"], None, "mere row numbers"),
        (Counter([0.5, 1]), None, "basis states, 0, 1, 2"),
        (Counter([-1, 1]), None, "basis states, 0, 1, 2"),
        (Counter("ab"), None, "keys of equally many bits"),
        (Counter([np.nan]), None, "finite numbers"),
        (Counter([2**40]), None, "at most 26"),
        ({0: 1, 1: -1}, None, "not negative"),
        (Counter([0, 7]), GRID, "values on Grid"),
        (Counter([0.5]), GRID, "values on Grid"),
        (BITS, pu.Grid.integers(3), "keys of 3 bits"),
        (LABELLED["counter"], pu.Grid.between(0, 9, 2, sampling="cell"), "one meaning"),
    ],
)
def test_labels_that_name_no_place_are_refused(counts, grid, message):
    with pytest.raises(ValueError, match=message):
        pu.compress(counts, grid, infidelity=0.1)


def test_a_mean_and_a_covariance_must_agree_on_their_order():
    frame = pd.DataFrame({"b": [0.0, 1, 3], "a": [5.0, 4, 9]})
    assert_allclose(pu.MultivariateNormal(frame.mean(), frame.cov()).mean, [4 / 3, 6])
    with pytest.raises(ValueError, match="in the order of mean's"):
        pu.MultivariateNormal(frame.mean().sort_index(), frame.cov())
