"""pandas and Polars frames, and the names of their columns."""

import datetime

import numpy as np
import pytest

import pl_upsample as pu

COLUMNS = dict(zip("abcd", np.random.default_rng(0).normal(size=(4, 30)).tolist(), strict=True))
NORMAL = pu.MultivariateNormal(np.zeros(4), np.eye(4))
DAY = datetime.datetime(2020, 1, 2)


@pytest.fixture(params=["pandas", "polars"])
def frame(request):
    return pytest.importorskip(request.param).DataFrame


def test_a_joint_result_has_the_names(frame):
    result = pu.fit(NORMAL, frame(COLUMNS))
    assert result.columns == ("a", "b", "c", "d")
    printed = {line.split()[0]: float(line.split()[1]) for line in str(result).splitlines()[1:]}
    assert printed["mean[c]"] == pytest.approx(np.mean(COLUMNS["c"]), rel=1e-4)
    expected = np.cov(COLUMNS["d"], COLUMNS["b"], bias=True)[0, 1]
    assert printed["cov[d][b]"] == pytest.approx(expected, rel=1e-4)


def test_a_name_stands_for_an_entry_of_a_tuple(frame):
    data = frame({"rain": [True, False, False, False], "late": [1, 1, 1, 0]})
    result = pu.fit((pu.Binomial(1, 0.5),) * 2, data, frozen="late")
    assert result.parameters == {"[0].p": pytest.approx(0.25, abs=1e-4)}
    assert str(result).splitlines()[1].split()[0] == "rain.p"


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([None, *COLUMNS["a"][1:]], "finite in column 'c', but of its 30 samples 1 are NaN"),
        ([None, *range(29)], "finite in column 'c'"),
        ([np.inf, *COLUMNS["a"][1:]], "finite in column 'c'.* 1 are infinite"),
        ([DAY] * 30, "column 'c' holds dates"),
        ([DAY.date()] * 30, "column 'c' holds dates"),
        ([DAY.replace(tzinfo=datetime.UTC)] * 30, "column 'c' holds dates"),
        (["2020-01-02"] * 30, "column 'c' holds text, such as '2020-01-02'"),
        (["1.5"] * 29 + ["1,5"], "column 'c' holds text, such as '1,5'"),
        ([7.0] * 30, "constant in column 'c', at 7"),
        (np.add(COLUMNS["a"], COLUMNS["d"]), "one of columns 'a', 'c', 'd' is"),
    ],
)
def test_a_bad_column_is_named(frame, column, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pu.fit(NORMAL, frame(COLUMNS | {"c": column}))


def test_one_column_too_many_and_a_lazy_frame():
    polars = pytest.importorskip("polars")
    with pytest.raises(ValueError, match=r"\(samples, 4\).* with columns 'row', 'a'"):
        pu.fit(NORMAL, polars.DataFrame(COLUMNS).with_row_index("row"))
    with pytest.raises(TypeError, match="collect"):
        pu.fit(NORMAL, polars.LazyFrame(COLUMNS))


def test_a_column_with_a_small_part_in_a_dependence_is_named(frame):
    large, small, apart = np.random.default_rng(0).normal(size=(3, 200))
    columns = {"large": large, "small": small, "apart": apart, "total": large + 0.03 * small}
    with pytest.raises(ValueError, match="linear function") as refusal:
        pu.fit(NORMAL, frame(columns))
    assert [name for name in columns if name in str(refusal.value)] == ["large", "small", "total"]
