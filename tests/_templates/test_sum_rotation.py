"""The gates that SumRotation emits."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import portfolios
import pytest
from basis_states import bits_of, number, run
from numpy.testing import assert_allclose
from portfolios import BIT

import pl_upsample as pu
from pl_upsample._estimation.sum_payoff import Summed
from pl_upsample._sources.convert import source_of


def rotation(payoff, grids):
    n, m = sum(grid.n_qubits for grid in grids), pu.SumRotation.num_work_wires(payoff, grids)
    return pu.SumRotation(payoff, grids, range(n), n + m, range(n, n + m))


def on_bit_strings(payoff, grids, inputs):
    """The sum's reading and the flag's probability for each input, from the emitted gates."""
    op, n = rotation(payoff, grids), inputs.shape[1]
    gates = [(g.name, g.wires.tolist(), g.data and g.data[0]) for g in op.decomposition()]
    size = len(op.wires)
    bits, amplitudes, flag = run(gates, np.pad(inputs, ((0, 0), (0, size - n))), size - 1)
    assert (bits[:, :n] == inputs).all()
    assert_allclose(amplitudes, 1, atol=1e-10)
    return number(bits[:, n:-1]), flag[:, 1] ** 2


def test_a_hundred_borrowers_on_random_bit_strings():
    exposures, rng = portfolios.book(100)[0], np.random.default_rng(0)
    inputs = (rng.random((300, 104)) < np.linspace(0, 1, 300)[:, None]).astype(int)
    payoff = pu.SumPayoff([0, *exposures], lambda s: jnp.maximum(s - 50, 0) / 500)
    readings, flags = on_bit_strings(payoff, portfolios.grids(100), inputs)
    assert (readings == inputs[:, 4:] @ exposures).all()
    assert (readings[0], readings[-1]) == (0, 550)
    assert_allclose(flags, np.maximum(readings - 50, 0) / 500, atol=1e-10)


@pytest.mark.slow
def test_the_cnots_of_a_whole_oracle():
    def oracle_of(count):
        (exposures, defaults), grids = portfolios.book(count), portfolios.grids(count)
        payoff, model = pu.SumPayoff([0, *exposures]), portfolios.model(defaults)
        summed = Summed.of(payoff, source_of(model, grids))
        return payoff, model, grids, summed.cnots(summed.values / summed.values.max())

    payoff, model, grids, cnots = oracle_of(12)
    load = pu.DistributionStatePrep(model, grids, range(16))
    names = [g.name for op in (load, rotation(payoff, grids)) for g in op.decomposition()]
    assert set(names) == {"RY", "CNOT"}
    assert names.count("CNOT") == cnots <= 800
    assert oracle_of(100)[-1] <= 5000


MIXED = (pu.Grid.between(-3, 4, 3), pu.Grid.integers(2), BIT, pu.Grid.between(1, 8, 2, log=True))


def all_points(grids):
    return [axis.ravel() for axis in np.meshgrid(*(g.points for g in grids), indexing="ij")]


@pytest.mark.parametrize("unit", [1, 1000, 0.45])
def test_terms_with_a_common_step_are_exact(unit):
    terms = [-2 * unit, lambda k: unit * k**2, 3 * unit, unit]
    payoff = pu.SumPayoff(terms, lambda s: 3 * jnp.sin(s / unit))
    assert pu.SumRotation.num_work_wires(payoff, MIXED) == 6
    low, high = pu.SumRotation.bounds(payoff, MIXED)
    flags = on_bit_strings(payoff, MIXED, bits_of(np.arange(256), 8))[1]
    assert_allclose(low + (high - low) * flags, payoff(*all_points(MIXED)), atol=1e-11)


@pytest.mark.parametrize("n_bits", [4, 7, 10])
def test_other_terms_are_rounded_to_the_register(n_bits):
    payoff = pu.SumPayoff([-0.31, jnp.sqrt, np.pi, jnp.log], n_bits=n_bits)
    assert pu.SumRotation.num_work_wires(payoff, MIXED) == n_bits
    low, high = pu.SumRotation.bounds(payoff, MIXED)
    readings, flags = on_bit_strings(payoff, MIXED, bits_of(np.arange(256), 8))
    exact = np.asarray(payoff(*all_points(MIXED)))
    assert readings.max() >= 2**n_bits - 3
    assert 0 < abs(low + (high - low) * flags - exact).max() < 2.5 * np.ptp(exact) / readings.max()


def test_rounding_stays_inside_the_function_s_domain():
    grids, weights = (pu.Grid.integers(3), BIT, BIT), np.array([0.137, np.e, np.pi])
    most = weights @ [7, 1, 1]
    for n_bits in range(3, 9):
        payoff = pu.SumPayoff(weights, lambda s: jnp.sqrt(s * (most + 1e-9 - s)) / 4, n_bits=n_bits)
        assert pu.SumRotation.bounds(payoff, grids) == (0, 1)


def test_a_linear_term_costs_an_addition_for_each_qubit():
    basket = pu.SumPayoff([0.37, 0.81], n_bits=8)
    gates = rotation(basket, (pu.Grid(10, 1.0, 3.0),) * 2).decomposition()
    assert sum(gate.name == "CNOT" for gate in gates) <= 20 * (8 + 2) + 8**2 + 2**8


def oracle(count, qubits, device, strike=5.0):
    (exposures, defaults), grids = portfolios.book(count), portfolios.grids(count, qubits)
    payoff = pu.SumPayoff([0, *exposures], lambda s: jnp.maximum(s - strike, 0) / 100)

    @qp.qnode(device)
    def circuit():
        pu.DistributionStatePrep(portfolios.model(defaults), grids, range(count + qubits))
        return qp.expval(qp.Z(rotation(payoff, grids).wires[-1]))

    return (1 - pu.as_gates(circuit)()) / 2


def test_the_whole_oracle_on_a_state_vector():
    count = 7
    p = portfolios.convolved(*portfolios.book(count))
    expected = p @ np.maximum(np.arange(len(p)) - 5, 0) / 100
    assert oracle(count, 4, qp.device("lightning.qubit")) == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_it_is_differentiable_in_what_the_function_closes_over():
    model, grids = (pu.Binomial(1, 0.3), pu.Binomial(3, 0.5)), (BIT, pu.Grid.integers(2))

    def value(strike):
        payoff = pu.SumPayoff([4, lambda k: k], lambda s: jnp.maximum(s - strike, 0))

        @qp.qnode(qp.device("default.qubit"))
        def circuit():
            pu.DistributionStatePrep(model, grids, range(3))
            return qp.probs(rotation(payoff, grids).wires[-1])

        low, high = pu.SumRotation.bounds(payoff, grids)
        return low + (high - low) * circuit()[1]

    assert jax.jit(jax.grad(value))(2.5) == pytest.approx(-(0.3 + 0.7 / 8))


def test_a_constant_sum_and_spare_work_wires():
    op = pu.SumRotation(pu.SumPayoff([0, lambda x: 0.25]), (BIT, BIT), [0, 1], "f", [2, 3])
    copy = pickle.loads(pickle.dumps(op))
    assert copy.wires.tolist() == [0, 1, 2, "f"]
    tape = qp.tape.QuantumScript([copy], [qp.probs("f")])
    assert qp.execute([tape], qp.device("default.qubit"))[0][1] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"payoff": lambda x, y: x}, TypeError, "payoff must be a SumPayoff"),
        ({"payoff": pu.SumPayoff([1])}, ValueError, "each of the 2 variables, but has 1"),
        ({"payoff": pu.SumPayoff([1, 2**40])}, ValueError, "need 41. Pass n_bits"),
        ({"payoff": pu.SumPayoff([1.5, 1.5], n_bits=1)}, ValueError, "round to a constant"),
        ({"wires": [0]}, ValueError, "wires must have 2 entries"),
        ({"work_wires": [3]}, ValueError, "work_wires must have 2 entries"),
        ({"work_wires": [1, 3]}, ValueError, r"both have \[1\]"),
        ({"flag": 3}, ValueError, "flag must be one wire outside"),
    ],
)
def test_bad_arguments(change, error, message):
    good = {"payoff": pu.SumPayoff([1, 2]), "wires": [0, 1], "flag": 2, "work_wires": [3, 4]}
    with pytest.raises(error, match=message):
        pu.SumRotation(grid=(BIT, BIT), **good | change)


def test_a_derivative_in_the_terms_is_refused_and_not_zero():
    with pytest.raises(TypeError, match="as they choose its gates"):
        jax.grad(lambda w: rotation(pu.SumPayoff([w, 1]), (BIT, BIT)).data[0].sum())(2.0)


@pytest.mark.parametrize("kind", ["rotation", "above", "below"])
def test_what_estimation_knows_of_the_oracle_is_what_its_gates_do(kind):
    model = (pu.Normal(0.5, 1), pu.Binomial(3, 0.4), pu.Binomial(1, 0.2))
    payoff, grids = pu.SumPayoff([-0.31, jnp.sqrt, np.pi], jnp.exp, n_bits=5), MIXED[:3]
    summed, p = Summed.of(payoff, source_of(model, grids)), pu.probabilities(model, grids)
    values = summed.values
    shares = {"rotation": values / values.max(), "above": values > 3, "below": values <= 3}[kind]
    gates = [(g.name, g.wires, g.angle) for g in summed.gates(shares.astype(float))]
    flag = run(gates, np.pad(bits_of(np.arange(64), 6), ((0, 0), (0, 6))), 11)[2]
    assert p @ flag[:, 1] ** 2 == pytest.approx(summed.probabilities @ shares, abs=1e-12)
    bias = float(summed.probabilities @ values - p @ payoff(*all_points(grids)))
    assert summed.bias() == pytest.approx((bias, abs(bias)))


@pytest.mark.slow
def test_the_bias_of_a_sum_that_has_no_table_is_covered():
    exposures, defaults = portfolios.book(30)
    exposures = 100 * exposures + np.arange(30)
    payoff = pu.SumPayoff([0, *exposures], lambda s: jnp.maximum(s - 2000, 0), n_bits=7)
    summed = Summed.of(payoff, source_of(portfolios.model(defaults), portfolios.grids(30)))
    p = portfolios.convolved(exposures, defaults)
    bias = summed.probabilities @ summed.values - p @ np.maximum(np.arange(len(p)) - 2000, 0)
    assert summed.bias() == pytest.approx((bias, abs(bias)))
    assert abs(bias) > 0.1
