"""What ``plot`` draws for arrays."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest

import pl_upsample as pu

IMAGE = np.array([[200, 0, 255], [10, 90, 3], [7, 250, 128]], np.uint8)
SIGNAL = np.array([0.3, -1.0, 0.0, 2.0, 0.5])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize("batched", [False, True])
def test_an_image_stands_beside_what_the_gates_of_a_plan_load(batched):
    image = pu.Amplitudes(IMAGE)
    if batched:
        plan = pu.compress(pu.Amplitudes([IMAGE.T, IMAGE[::-1]], batched=True), max_cnots=2)
    else:
        plan = pu.compress(image, infidelity=0.2)
    angles = plan.angles_for(image) if batched else plan.angles
    state = qp.matrix(pu.CompressedStatePrep(angles, plan, range(4)))[:, 0].real
    expected = state.reshape(4, 4)[:3, :3] * np.linalg.norm(IMAGE.astype(float))
    assert abs(expected - IMAGE).max() > 1
    for ax in (pu.plot(image, plan), pu.plot(image, None, plan), pu.plot(image, result=plan)):
        exact, loaded = ax.images
        np.testing.assert_allclose(exact.get_array(), IMAGE)
        np.testing.assert_allclose(loaded.get_array(), expected, atol=1e-9)
        assert exact.get_extent()[1] < loaded.get_extent()[0]
        assert f"{plan.cnots} CNOTs" in ax.get_xticklabels()[1].get_text()


def test_a_state_keeps_its_signs_and_probabilities_have_none():
    signal = pu.Amplitudes(SIGNAL)
    state = np.asarray(pu.amplitudes(signal))
    for result, expected in [(state, SIGNAL), (1j * state, SIGNAL), (state**2, abs(SIGNAL))]:
        exact, loaded = pu.plot(signal, result).lines
        np.testing.assert_allclose([exact.get_ydata(), loaded.get_ydata()], [expected] * 2)
    legend = pu.plot(signal, {"001": 20, "011": 80}).get_legend_handles_labels()[1]
    assert legend == ["exact", "circuit, 100 shots"]


def test_colours_and_complex_signals():
    colours = np.stack([IMAGE, IMAGE.T, 255 - IMAGE], axis=-1)
    np.testing.assert_allclose(pu.plot(pu.Amplitudes(colours)).images[0].get_array(), colours / 255)
    grid = pu.Grid.between(0, 14, 3)
    real, imag = pu.plot(pu.Amplitudes(SIGNAL + 2j), grid).lines
    np.testing.assert_allclose(real.get_xydata().T, [[0, 2, 4, 6, 8], SIGNAL], atol=1e-12)
    np.testing.assert_allclose(imag.get_ydata(), 2)


@pytest.mark.usefixtures("_little_effort")
def test_a_distribution_takes_a_plan_as_its_result_too():
    coin, grid = pu.Binomial(3, 0.5), pu.Grid.integers(2)
    plan = pu.compress(coin, grid, infidelity=1e-10)
    heights = [bar.get_height() for bar in pu.plot(coin, grid, plan).patches]
    np.testing.assert_allclose(heights, np.array([1, 3, 3, 1]) / 8, atol=1e-5)
    with pytest.raises(ValueError, match="a plan of 4 qubits"):
        pu.plot(pu.Amplitudes(IMAGE), plan)


def test_what_is_no_signal_or_image_is_refused():
    with pytest.raises(ValueError, match="a signal or an image"):
        pu.plot(pu.Amplitudes(np.ones((2, 2, 2))))
    with pytest.raises(ValueError, match="must not be a batch"):
        pu.plot(pu.Amplitudes(IMAGE, batched=True))
