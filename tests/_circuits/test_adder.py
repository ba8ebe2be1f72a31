"""The adder's gate lists, against Python's own sums."""

import numpy as np
import pytest
from basis_states import bits_of, number, run

from pl_upsample._circuits import adder
from pl_upsample._circuits.gates import cnot_count


def outcome(gates, inputs, extra):
    listed = [(gate.name, gate.wires, gate.angle) for gate in gates]
    return run(listed, np.pad(inputs, ((0, 0), (0, extra))))


def total(addends, inputs):
    ends = np.cumsum([len(each).bit_length() - 1 for each in addends])
    pieces = np.split(inputs, ends[:-1], axis=1)
    return sum(np.array(each)[number(own)] for each, own in zip(addends, pieces, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_every_input_gives_its_sum_with_no_sign(seed):
    rng = np.random.default_rng(seed)
    widths = rng.choice([1, 1, 1, 2, 3], 1 + seed % 5)
    addends = [rng.integers(0, 2 + seed**2, 2**n).tolist() for n in widths]
    n, n_bits = widths.sum(), max(1, sum(map(max, addends)).bit_length())
    inputs = bits_of(np.arange(2**n), n)
    bits, amplitudes, _ = outcome(adder.gates(addends, range(n, n + n_bits)), inputs, n_bits)
    assert (bits[:, :n] == inputs).all()
    assert (number(bits[:, n:]) == total(addends, inputs)).all()
    assert amplitudes == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("threshold", [1, 2, 7, 8, 13, 15])
def test_a_comparison_sets_the_flag_from_its_threshold_on(threshold):
    addends, inputs = [(0, 3), (2, 0, 5, 1), (4, 0), (0, 1), (0, 2)], bits_of(np.arange(64), 6)
    bits, amplitudes, _ = outcome(adder.comparison_gates(addends, 4, threshold), inputs, 5)
    assert (bits[:, -1] == (total(addends, inputs) >= threshold)).all()
    assert amplitudes == pytest.approx(1, abs=1e-12)


def test_the_cost_is_what_the_module_says():
    found = cnot_count(adder.gates([(0, 7)] * 100, range(100, 110)))
    assert 100 * 10 < found <= 100 * (10 + 2) + 10**2
