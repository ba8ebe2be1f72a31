"""Torch and autograd get one compiled call, which says what eager code would, and is never old."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special

import pl_upsample as pu
from pl_upsample._base import programs, stages

GRID = pu.Grid(4, 0.0, 12.0, tails="truncate")
X = np.asarray(GRID.points)
TILT = 0.1


def trained(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def assert_step(make, log, slope):
    """``make(a)`` has these log-weights at a = 0.5, and they have this slope."""
    mean = pu.probabilities(make(a := trained(0.5)), GRID) @ torch.tensor(X)
    p = special.softmax(log)
    assert_allclose(mean.item(), p @ X, atol=1e-12)
    assert_allclose(torch.autograd.grad(mean, a)[0], p @ ((X - p @ X) * slope), atol=1e-12)


@pytest.fixture
def compiles(monkeypatch):
    """How many programs have been made since the test began. Eager code fails."""
    monkeypatch.setattr(stages, "Linearised", None)
    programs._program.cache_clear()
    return lambda: programs._program.cache_info().misses


def test_torch_and_autograd_share_one_program_for_all_values(compiles):
    for sigma in (1.0, 1.5):
        z = (X - 0.5) / sigma
        assert_step(lambda a, sigma=sigma: pu.Normal(a, sigma), -z * z / 2, z / sigma)
    slope = qp.grad(lambda a: pu.probabilities(pu.Normal(a, 1.0), GRID) @ X)(qp.numpy.array(0.2))
    assert slope == pytest.approx(1, abs=1e-4)
    assert compiles() == 1


def test_a_global_and_a_closed_over_array_may_change(compiles, monkeypatch):
    centres = np.array([0.0, 1.0])

    def log_pdf(x, a):
        return TILT * x - a * ((x[:, None] - centres[None]) ** 2).sum(axis=-1)

    for tilt in (0.1, -0.7):
        monkeypatch.setitem(globals(), "TILT", tilt)
        centres += 0.3
        squares = ((X[:, None] - centres) ** 2).sum(axis=-1)
        assert_step(lambda a: pu.Density(log_pdf, a), tilt * X - squares / 2, -squares)
    assert compiles() == 1


def test_a_new_function_is_compiled_only_if_it_does_something_new(compiles):
    for c in (0.2, 0.4):
        log = c * X - X**2 / 2
        assert_step(lambda a, c=c: pu.Density(lambda x, a: c * x - a * x**2, a), log, -(X**2))
    assert compiles() == 1
    log = 0.4 * X - X**4 / 2
    assert_step(lambda a: pu.Density(lambda x, a: 0.4 * x - a * x**4, a), log, -(X**4))


def test_a_number_inside_a_branch_may_change():
    for c in (0.2, 0.4):

        def log_pdf(x, a, c=c):
            return jax.lax.cond(a > 0, lambda: c * x, lambda: x) - a * x**2

        assert_step(lambda a, f=log_pdf: pu.Density(f, a), c * X - X**2 / 2, -(X**2))


def test_a_custom_derivative_may_change():
    for c in (1.0, 3.0):
        same = jax.custom_jvp(lambda a: a)
        same.defjvps(lambda tangent, *_, c=c: c * tangent)
        log = X / 2 - X**2
        assert_step(lambda a, f=same: pu.Density(lambda x, a: f(a) * x - x**2, a), log, c * X)


def test_a_function_may_use_the_number_of_its_points():
    def log_pdf(x, a):
        return a * x - x**2 * (1 + 16 / len(x))

    assert_step(lambda a: pu.Density(log_pdf, a), X / 2 - 2 * X**2, X)


def test_many_parameters_are_pulled_back_at_the_values_of_the_forward_pass(compiles):
    nodes, heights = np.linspace(-4, 4, 300), trained(np.zeros(300))
    bumps = np.exp(-((X[:, None] - nodes) ** 2))
    density = pu.Density(lambda x, h: jnp.exp(-((x[:, None] - nodes[None]) ** 2)) @ h, heights)
    mean = pu.probabilities(density, GRID) @ torch.tensor(X)
    nodes += 1
    assert_allclose(torch.autograd.grad(mean, heights)[0], (X - X.mean()) @ bumps / 16, atol=1e-12)


def test_a_product_follows_a_trained_grid(compiles):
    moved = pu.Grid(4, center := trained(0.0), 12.0, tails="truncate")
    table = pu.probabilities((pu.Normal(0.0, 1.0),) * 2, (GRID, moved)).reshape(16, 16)
    (slope,) = torch.autograd.grad(table.sum(0) @ torch.tensor(X), center)
    assert slope == pytest.approx(-1, abs=1e-5)


def test_the_cache_is_bounded():
    for size in range(programs.MOST_PROGRAMS + 1):
        with pytest.raises(programs.Uncompilable):
            programs.linearise(None, np.zeros(size), ())
    assert programs._program.cache_info().currsize == programs.MOST_PROGRAMS


def test_a_parameter_that_goes_bad_after_the_constructor_is_refused(compiles):
    normal = pu.Normal(0.0, sigma := trained(1.0))
    pu.probabilities(normal, GRID)
    sigma.data.neg_()
    with pytest.raises(ValueError, match="sigma must be positive and finite, but is -1"):
        pu.probabilities(normal, GRID)


def said(distribution):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            pu.probabilities(distribution, GRID)
        except ValueError as error:
            return [str(error)]
    return [str(each.message) for each in heard]


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        pu.Normal,
        pu.Laplace,
        pu.Cauchy,
        lambda *at: pu.Density(lambda x, m, s: -abs(x - m) / s, *at),
    ],
)
def test_warnings_and_errors_are_those_of_plain_numbers(family, compiles):
    cases = [(0.1, scale) for scale in np.geomspace(0.1, 5, 24)]
    cases += [(mu, 0.46) for mu in [*np.linspace(-7, 7, 36), 1e3]]
    heard = [said(family(*case)) for case in cases]
    assert [said(family(*map(trained, case))) for case in cases] == heard
    assert 5 < heard.count([]) < len(cases) - 5
    assert compiles() <= 2  # the step, and the log-density that warnings look at


def test_a_jump_warns_on_every_step_in_which_it_moves(compiles):
    def log_pdf(x, edge, a):
        return jnp.where(x < edge, 0, -1) - a * x**2

    for edge in (0.3, 0.4):
        (message,) = said(pu.Density(log_pdf, trained(edge), 0.5))
        assert "a jump of the density" in message
    assert said(pu.Density(log_pdf, 0.3, trained(0.5))) == []


def test_constant_tensors_are_compiled_too(compiles):
    table = pu.probabilities(pu.Normal(torch.tensor(0.5), 1.0), GRID)
    assert table.dtype == torch.float32
    assert_allclose(table, special.softmax(-((X - 0.5) ** 2) / 2), rtol=1e-6)
    assert compiles() == 1
