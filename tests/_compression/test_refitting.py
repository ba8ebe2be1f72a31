"""Refits compile once, never serve an old result, and agree with the plain steps in JAX."""

import contextlib
import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored_plans import FILES, FOLDER

import pl_upsample as pu
from pl_upsample._compression import reading
from pl_upsample._compression.optimise import following
from pl_upsample._compression.optimise.refit import refit
from pl_upsample._fitting import linearising, planner
from pl_upsample._sources.sampled import SeveralVariables


def stored(name):
    return pu.CompressionPlan.load(FOLDER / f"{name}.json")


@contextlib.contextmanager
def no_compiling():
    seen, watching = [], True

    def listen(event, _, **details):
        if watching and event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        watching = False
    assert seen == []


@pytest.mark.slow_if(when=lambda case: case["name"] not in ("wired", "train"))
@pytest.mark.parametrize("name", FILES)
def test_a_further_call_compiles_nothing(name):
    plan, source = stored(name), FILES[name][0]
    first = plan.angles_for(source(0.01)), plan.infidelity_for(source(0.01))
    with no_compiling():
        second = plan.angles_for(source(0.02)), plan.infidelity_for(source(0.02))
    assert not any(map(np.array_equal, first, second))


@pytest.mark.slow_if(when=lambda case: case["changed"] == "operations")
@pytest.mark.parametrize("changed", ["numbers", "operations"])
def test_a_train_sees_what_a_density_reads_now(changed, monkeypatch):
    monkeypatch.setattr(reading, "_SMALL_TABLE", 0)
    plan, mean, settings = stored("train"), np.zeros(3), {"coupling": 0.3, "shift": jnp.subtract}

    def log_pdf(x):
        y = settings["shift"](x, mean)
        return settings["coupling"] * y[0] * y[1] - y @ y / 2

    plan.angles_for(density := pu.Density(log_pdf))
    mean[0], settings["coupling"] = 0.05, 0.28
    if changed == "numbers":
        with no_compiling():
            found = plan.angles_for(density)
    else:
        settings["shift"], mean[0] = jnp.add, -0.05
        found = plan.angles_for(density)
    monkeypatch.undo()
    cov = np.linalg.inv([[1, -0.28, 0], [-0.28, 1, 0], [0, 0, 1]])
    assert_allclose(found, plan.angles_for(pu.MultivariateNormal([0.05, 0, 0], cov)), atol=1e-5)


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.slow_if(when=lambda case: case["call"] == "compress")
@pytest.mark.parametrize("call", ["infidelity_for", "compress"])
def test_a_train_builds_its_table_once(call, monkeypatch):
    calls, build = [], SeveralVariables._unchecked
    monkeypatch.setattr(SeveralVariables, "_unchecked", lambda s: calls.append(s) or build(s))
    source, grids, _ = FILES["train"]
    if call == "compress":
        pu.compress(source(0.0), grids, infidelity=2e-2, trainable=False)
    else:
        stored("train").infidelity_for(source(0.0))
    assert len(calls) == 1


def test_a_template_looks_at_a_conditional_once():
    """It then makes the rows, and checks a typical one."""
    calls = []
    child = pu.Conditional(lambda z: calls.append(z) or pu.Normal(z / 2, 1), on=0)
    pu.DistributionStatePrep((pu.Normal(0, 1), child), FILES["network"][1], range(6))
    assert len(calls) == 3


def small_circuit():
    """Three qubits, one angle that is fixed, and a target that they cannot reach."""
    masks = np.array([(0, 0, 4), (0, 0, 2), (0, 0, 1), (4, 2, 4), (0, 0, 2), (1, 2, 1)], np.int32)
    angles = np.array([0.4, 1.1, np.pi / 2, -0.7, 0.3, 0.9])
    circuit = following.Circuit(8, masks, angles, np.arange(6) != 2)
    return circuit, circuit.state(angles + 0.1) + 0.03 * np.cos(np.arange(8))


@pytest.mark.slow_if(when=lambda case: case["order"] != "reverse")
@pytest.mark.parametrize("order", ["reverse", "batch", "second", "second in reverse"])
def test_the_steps_outside_xla_are_the_same(order):
    circuit, target = small_circuit()
    transform = {
        "reverse": lambda f: lambda t: (f(t), jax.jacrev(f)(t)),
        "batch": lambda f: lambda t: jax.vmap(jax.jacfwd(f))(jnp.stack([t, 0.9 * t])),
        "second": jax.hessian,
        "second in reverse": lambda f: jax.jacrev(jax.jacrev(f)),
    }[order]
    found = jax.jit(transform(lambda t: following.followed(circuit, t)))(target)
    plain = transform(lambda t: refit(circuit.state, circuit.angles, 1.0 * circuit.free, t, 12))
    jax.tree.map(lambda *both: assert_allclose(*both, atol=1e-9), found, jax.jit(plain)(target))


@pytest.mark.slow_if(when=lambda case: case["name"] == "walsh")
@pytest.mark.parametrize("name", ["clifford", "walsh"])
def test_a_fits_slopes_are_those_of_jax(name):
    plan, (source, grids, _) = stored(name), FILES[name]
    parts = zip(source(0.02), grids, strict=True) if name == "clifford" else [(source(0.02), grids)]
    tables = [np.asarray(pu.probabilities(*pair)) for pair in parts]
    scores = [np.linspace(-1, 1, len(table))[:, None] ** np.arange(1, 3) for table in tables]
    refits = [linearising.Refit.of(*each) for each in zip(plan._parts, tables, scores, strict=True)]

    def both(step):
        log = np.log(np.concatenate(tables)) + np.concatenate(scores) @ step
        found = [planner.loaded(plan, log, as_state) for as_state in (False, True)]
        return found, found

    slopes, values = jax.jit(jax.jacfwd(both, has_aux=True))(np.zeros(2))
    ours = linearising.angle_columns(plan, refits), linearising.state_columns(refits)
    for columns, *expected in zip(ours, values, slopes, strict=True):
        assert_allclose(columns, np.column_stack(expected), atol=1e-8)


def test_a_torch_step_is_checked_and_compiled_once():
    torch, plan = pytest.importorskip("torch"), stored("wired")

    def slope(sigma):
        x = torch.tensor(sigma, dtype=torch.float64, requires_grad=True)
        return torch.autograd.grad(plan.angles_for(pu.Normal(0, x)).sum(), x)[0].item()

    slope(1.0)
    with no_compiling():
        found = slope(1.02)
    ends = [plan.angles_for(pu.Normal(0, 1.02 + step)).sum().item() for step in (-1e-6, 1e-6)]
    assert found == pytest.approx((ends[1] - ends[0]) / 2e-6, rel=1e-6)
    with pytest.raises(ValueError, match="sigma must be positive"):
        slope(-1.0)
    alive, plan = weakref.ref(plan), None
    gc.collect()
    assert alive() is None
