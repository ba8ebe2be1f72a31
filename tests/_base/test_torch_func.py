"""``torch.func``, forward mode and ``torch.compile`` give what they give for a plain StatePrep."""

import jax.numpy as jnp
import pennylane as qp
import pytest
import torch
from numpy.testing import assert_allclose
from torch import func
from torch.autograd import forward_ad, functional

import pl_upsample as pu

pytestmark = pytest.mark.usefixtures("_torch_in_float64")

GRID = pu.Grid.between(-3, 4, 3)
X = torch.arange(-3, 5, dtype=torch.float64)
AT = torch.tensor([0.3, 1.1], dtype=torch.float64)
ROWS = torch.tensor([[0.3, 1.1], [-0.4, 0.9], [0.6, 1.3]], dtype=torch.float64)
ALONG = torch.tensor([0.7, -0.2], dtype=torch.float64)


def by_duals(function):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(AT, ALONG))).tangent


def total(function):
    return lambda t: (function(t) ** 2).sum()


def backward_of_vmap(function):
    rows = ROWS.clone().requires_grad_()
    return torch.autograd.grad(total(func.vmap(function))(rows), rows)[0]


FIRST_ORDER = {
    "grad": lambda f: func.grad(total(f))(AT),
    "jacrev": lambda f: func.jacrev(f)(AT),
    "jacfwd": lambda f: func.jacfwd(f)(AT),
    "jvp": lambda f: func.jvp(f, (AT,), (ALONG,))[1],
    "duals": by_duals,
    "vmap": lambda f: func.vmap(f, in_dims=1)(ROWS.T),
    "vmap of vmap": lambda f: func.vmap(func.vmap(f), 1)(torch.stack([ROWS, ROWS + 0.1])),
    "vmap of grad": lambda f: func.vmap(func.grad(total(f)))(ROWS),
    "grad of vmap": lambda f: func.grad(total(func.vmap(f)))(ROWS),
    "jvp of vmap": lambda f: func.jvp(func.vmap(f), (ROWS,), (ROWS.flip(0),))[1],
    "backward of vmap": backward_of_vmap,
    "vectorized": lambda f: functional.jacobian(f, AT, vectorize=True),
    "vectorized forward": lambda f: functional.jacobian(
        f, AT, vectorize=True, strategy="forward-mode"
    ),
}
SECOND_ORDER = {
    "hessian": lambda f: func.hessian(total(f))(AT),
    "forward twice": lambda f: func.jacfwd(func.jacfwd(total(f)))(AT),
    "reverse twice": lambda f: func.jacrev(func.jacrev(total(f)))(AT),
    "reverse of forward": lambda f: func.jacrev(func.jacfwd(total(f)))(AT),
    "vectorized hessian": lambda f: functional.hessian(total(f), AT, vectorize=True),
}
TRANSFORMS = FIRST_ORDER | SECOND_ORDER


def normal(t, x=X):
    return torch.softmax(-(((x - t[0]) / t[1]) ** 2) / 2, dim=-1)


def circuit(load):
    """Its gates mix phases into the result. Under torch.compile, PennyLane's CNOT and RX fail."""

    @qp.qnode(qp.device("default.qubit", wires=3))
    def run(t):
        load(t)
        qp.SX(1)
        qp.SISWAP([1, 0])
        qp.SX(2)
        return qp.probs([0, 2])

    return run


def loading(source):
    return circuit(lambda t: pu.DistributionStatePrep(source(t), GRID, range(3)))


def by_hand(state):
    return circuit(lambda t: qp.StatePrep(state(t), range(3)))


def late(t):
    qp.Identity(0)
    pu.DistributionStatePrep(pu.Normal(t[0], t[1]), GRID, range(3))


def chirp(x, mu, sigma):
    return jnp.exp(-(((x - mu) / sigma) ** 2) / 4 + 1j * mu * x**2 / 9)


def heralded(t):
    p = normal(t, X[2:6])
    return torch.cat([p, 1 - p]).sqrt() / 2


PLAIN = by_hand(lambda t: normal(t).sqrt())
NORMAL = loading(lambda t: pu.Normal(t[0], t[1]))
CASES = {
    "normal": (NORMAL, PLAIN),
    "not first": (circuit(late), PLAIN),
    "density": (
        loading(lambda t: pu.Density(lambda x, t: -(((x - t[0]) / t[1]) ** 2) / 2, t)),
        PLAIN,
    ),
    "wavefunction": (
        loading(lambda t: pu.Wavefunction(chirp, t[0], t[1])),
        by_hand(lambda t: normal(t).sqrt() * torch.exp(1j * t[0] * X**2 / 9)),
    ),
    "upsampling": (
        circuit(
            lambda t: pu.UpsamplingStatePrep(pu.angles_from_probabilities(normal(t)), range(3))
        ),
        PLAIN,
    ),
    "heralded": (
        circuit(lambda t: pu.HeraldedStatePrep(normal(t, X[2:6]), range(3))),
        by_hand(heralded),
    ),
    "amplitudes": (
        lambda t: (pu.amplitudes(pu.Wavefunction(chirp, t[0], t[1]), GRID) * (1 + 2j)).imag,
        lambda t: (normal(t).sqrt() * torch.exp(1j * t[0] * X**2 / 9) * (1 + 2j)).imag,
    ),
    "grid": (
        lambda t: pu.probabilities(pu.Normal(0, 1), pu.Grid.between(t[0] - 3, t[1] + 3, 3)),
        lambda t: normal([0, 1], t[0] - 3 + (t[1] - t[0] + 6) * (X + 3) / 7),
    ),
    "expectation": (
        lambda t: pu.expectation(jnp.sin, pu.Normal(t[0], t[1]), GRID),
        lambda t: normal(t) @ X.sin(),
    ),
}
FIRST_ORDER_CASES = {
    "torch's": (
        loading(lambda t: torch.distributions.Normal(t[0], t[1], validate_args=False)),
        PLAIN,
    ),
    "state_shift": (pu.state_shift(NORMAL), PLAIN),
}


def assert_same(transform, ours, theirs):
    expected = transform(theirs)
    assert abs(expected).max() > 1e-3
    assert_allclose(transform(ours).detach(), expected.detach(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_loader_under_each_transform(transform):
    def turned(load):
        return circuit(lambda t: (load(t), qp.RX(t[0], 1)))

    ours = turned(lambda t: pu.DistributionStatePrep(pu.Normal(t[0], t[1]), GRID, range(3)))
    theirs = turned(lambda t: qp.StatePrep(normal(t).sqrt(), range(3)))
    assert_same(TRANSFORMS[transform], ours, theirs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.parametrize(
    ("case", "transforms"),
    [(CASES[name], TRANSFORMS) for name in CASES]
    + [(FIRST_ORDER_CASES[name], FIRST_ORDER) for name in FIRST_ORDER_CASES],
    ids=[*CASES, *FIRST_ORDER_CASES],
)
def test_every_source_under_every_transform(case, transforms):
    for transform in transforms.values():
        assert_same(transform, *case)


@pytest.mark.slow
def test_a_plans_angles():
    plan = pu.compress(pu.Normal(0.3, 1.1), GRID, infidelity=1e-2)
    run = circuit(
        lambda t: pu.CompressedStatePrep(plan.angles_for(pu.Normal(t[0], t[1])), plan, range(3))
    )
    slopes = torch.stack([run(AT + step) - run(AT - step) for step in 1e-5 * torch.eye(2)]).T / 2e-5
    for name in ("jacrev", "jacfwd", "vectorized"):
        assert_allclose(TRANSFORMS[name](run), slopes, atol=1e-7)
    assert_allclose(func.vmap(run)(ROWS), torch.stack([run(row) for row in ROWS]), atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.parametrize("name", CASES | FIRST_ORDER_CASES)
def test_compiled(name):
    def with_slopes(run):
        rows = ROWS.clone().requires_grad_()
        values = torch.stack([run(row) for row in rows]).reshape(3, -1)
        return torch.cat([values, *torch.autograd.grad((values**2).sum(), rows)], dim=1)

    torch.compiler.reset()
    ours, theirs = (CASES | FIRST_ORDER_CASES)[name]
    assert_same(with_slopes, torch.compile(ours, backend="aot_eager"), theirs)


@pytest.mark.parametrize("transform", ["vmap", "vmap of grad", "jacfwd", "grad"])
def test_a_bad_row_raises(transform):
    def spoiled(t):
        return t[1] - 2 * (t[0] == 0.3)

    for message, function in {
        "sigma must be positive": lambda t: pu.probabilities(pu.Normal(0, spoiled(t)), GRID),
        "p must be finite and not negative": lambda t: pu.heralded_angles([1, spoiled(t)]),
        "low must be below high": lambda t: pu.Grid.between(0, spoiled(t), 2).points,
        "angles must be finite": circuit(lambda t: pu.UpsamplingStatePrep([spoiled(t).log()], 0)),
    }.items():
        with pytest.raises(ValueError, match=message):
            TRANSFORMS[transform](function)


def test_what_needs_known_values_refuses_a_vmap():
    with pytest.raises(TypeError, match="once for each row"):
        func.vmap(lambda t: pu.compress(pu.Normal(t[0], 1), GRID, infidelity=0.1))(ROWS)
    for name in ("grad of vmap", "jvp of vmap", "jacfwd"):
        with pytest.raises(ValueError, match="gradient would be zero"):
            TRANSFORMS[name](lambda t: pu.Grid.around(pu.Normal(t[0], 1), 3).points)


def test_a_vmap_over_integers():
    means, picks = torch.tensor([0.5, -1.0]), torch.tensor([[1], [0]])

    def picked(index):
        density = pu.Density(lambda x, mu, i: -((x - mu[i[0]]) ** 2) / 2, means, index)
        return pu.probabilities(density, GRID)

    assert_allclose(func.vmap(picked)(picks), normal([means[picks], 1]), atol=1e-14)
    found = func.vmap(lambda mu: pu.probabilities(pu.Normal(mu, 1), GRID))(picks[:, 0])
    assert_allclose(found, normal([picks, 1]), atol=1e-14)


def test_state_shift_runs_its_circuits_once_for_a_whole_jacobian():
    @pu.state_shift
    @qp.qnode(device := qp.device("lightning.qubit", wires=3))
    def run(t):
        pu.DistributionStatePrep(pu.Normal(t[0], t[1]), GRID, range(3))
        return qp.probs()

    for jacobian in (func.jacrev, func.jacfwd):
        with qp.Tracker(device) as tracker:
            assert_allclose(jacobian(run)(AT), jacobian(normal)(AT), atol=1e-12)
        assert tracker.totals["executions"] == 5


def test_a_second_derivative_notices_a_closure_that_has_changed():
    shift = [0.0]
    density = pu.Density(
        lambda x, mu: -((x - mu - shift[0]) ** 2), mu := AT[0].clone().requires_grad_()
    )
    (slope,) = torch.autograd.grad(pu.probabilities(density, GRID)[3], mu, create_graph=True)
    shift[0] = 0.5
    with pytest.raises(ValueError, match="must repeat the calculation"):
        slope.backward()
