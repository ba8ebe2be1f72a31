"""Torch's own distributions run in JAX in a compiled step, and give what they give in Torch."""

import jax
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch import distributions as D

import pl_upsample as pu
from pl_upsample._base import programs, stages
from pl_upsample._distributions.interop import from_torch
from pl_upsample._distributions.interop.torch_in_jax import in_jax

GRID = pu.Grid.between(0.25, 7.75, 4)


def trained(*values):
    return [torch.tensor(each, dtype=torch.float64, requires_grad=True) for each in values]


def mixture(family, a, b):
    parts = family(torch.stack([a / 9, a]), torch.stack([b, b]))
    return D.MixtureSameFamily(D.Categorical(torch.stack([a, b])), parts)


def mapped(transform):
    return lambda a, b: D.TransformedDistribution(D.Normal(a, b), [transform])


OF_TWO = "Normal Laplace Cauchy LogNormal Gamma Beta Gumbel Weibull Uniform Kumaraswamy VonMises"
FAMILIES = {
    **{name: getattr(D, name) for name in OF_TWO.split()},
    "HalfCauchy": lambda a, b: D.HalfCauchy(a / b),
    "Exponential": lambda a, b: D.Exponential(a / b),
    "StudentT": lambda a, b: D.StudentT(a + 2, a, b),
    "Pareto": lambda a, b: D.Pareto(a / 2, b),
    "Poisson": lambda a, b: D.Poisson(a * b),
    "Bernoulli": lambda a, b: D.Bernoulli(a / b),
    "Binomial": lambda a, b: D.Binomial(5, a / b),
    "NegativeBinomial": lambda a, b: D.NegativeBinomial(b, a),
    "Categorical": lambda a, b: D.Categorical(torch.stack([a, b])),
    "mixture": lambda a, b: mixture(D.Uniform, a, b),
    "affine": mapped(D.AffineTransform(1.0, -2.0)),
    "tanh": mapped(D.TanhTransform()),
    "sigmoid": mapped(D.SigmoidTransform()),
    "softplus": mapped(D.SoftplusTransform()),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_formulas_and_bounds_have_torchs_values_and_slopes(name):
    skeleton, tensors = from_torch.split(FAMILIES[name](*trained(0.7, 1.3)))
    x = torch.tensor([0.0, 1.0] if skeleton.discrete else [0.4, 0.7], dtype=torch.float64)

    def function(x, *values):
        source = skeleton.filled(values)
        ends = (end.broadcast_to(x.shape) for end in from_torch._bounds(source))
        return torch.stack([from_torch._log_inside(source, x, ()), *ends])

    at = (x, *(each.detach() for each in tensors))
    tangents = tuple(torch.cos(each + k) for k, each in enumerate(at))
    value, slope = torch.autograd.functional.jvp(function, at, tangents)
    found = jax.jit(lambda *both: jax.jvp(lambda *at: in_jax(function, at), *both))(
        *([each.numpy() for each in group] for group in (at, tangents))
    )
    assert_allclose(found[0], value, rtol=1e-12)
    assert_allclose(found[1], torch.where(value.isfinite(), slope, 0), rtol=1e-10, atol=1e-12)


def assert_like_torch(family, *at):
    x = torch.tensor(np.array(GRID.points))
    ours = pu.probabilities(family(*at), GRID) @ x
    theirs = family(*at).log_prob(x).softmax(0) @ x
    assert_allclose(ours.item(), theirs.item(), rtol=1e-12)
    assert_allclose(*(torch.autograd.grad(each, at) for each in (ours, theirs)), rtol=1e-10)


def test_one_program_serves_all_tensors_and_plain_floats(monkeypatch):
    monkeypatch.setattr(stages, "Linearised", None)
    programs._program.cache_clear()
    for shift in (3.0, 4.0):
        assert_like_torch(mapped(D.AffineTransform(shift, 0.9)), *trained(shift / 9, 1.3))
    assert programs._program.cache_info().misses == 1


def test_the_users_own_class_may_read_what_has_changed():
    class Tilted(D.Normal):
        def log_prob(self, x):
            return super().log_prob(x) - tilt * x

    for tilt in (0.1, 0.3):  # noqa: B007
        assert_like_torch(Tilted, *trained(4.0, 1.0))


def test_an_unknown_operation_raises():
    with pytest.raises(KeyError, match="erfinv"):
        in_jax(torch.erfinv, [np.zeros(2)])
