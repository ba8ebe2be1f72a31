"""The compiled inner loops against NumPy, and the search's threads, interruption and cache."""

import itertools
import os
import threading

import numpy as np
import pytest

import pl_upsample as pu
from pl_upsample._compression.methods.table.peeling import Link, _angles_spanning
from pl_upsample._compression.optimise import search, threads
from pl_upsample._compression.optimise.ansatz import Ansatz, generators
from pl_upsample._compression.optimise.compiled import simulator

# Qubits, blocks, the shape of the inputs, and whether some angles are fixed.
LAYOUTS = [
    (1, 0, None, False),
    (1, 0, (2, 2), False),
    (2, 3, None, False),
    (3, 2, None, True),
    (5, 13, None, False),
    (5, 9, (4, 3), True),
    (6, 21, (2, 2), False),
]
STEP = 1e-5


def drawn(size, blocks, inputs, fixed, tangents=9):
    random, pairs = np.random.default_rng(blocks), list(itertools.permutations(range(size), 2))
    angles = random.normal(size=size + 2 * blocks)
    if inputs is not None:
        inputs = random.normal(size=inputs)
        inputs /= np.linalg.norm(inputs)
    free = random.random(len(angles)) > 0.3 if fixed else None
    chosen = tuple(pairs[random.integers(len(pairs))] for _ in range(blocks))
    ansatz = Ansatz(size, chosen, angles, free, inputs)
    nearby = ansatz.at(angles + 0.05 * random.normal(size=len(angles)) * (not fixed or free))
    others = random.normal(size=(len(nearby.state()), tangents))
    wanted = np.hstack([nearby.state(), others / np.linalg.norm(others, axis=0)])
    return ansatz, wanted, simulator.Simulator(size, inputs, wanted)


def by_differences(ansatz):
    moves = STEP * np.eye(len(ansatz.angles)) * (ansatz.free is None or ansatz.free)
    ends = [[ansatz.at(ansatz.angles + sign * m).state() for m in moves] for sign in (1, -1)]
    return np.hstack([ansatz.state(), (np.hstack(ends[0]) - np.hstack(ends[1])) / (2 * STEP)])


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_derivatives_are_those_of_the_numpy_state(layout):
    ansatz, _, compiled = drawn(*layout)
    np.testing.assert_allclose(compiled.columns(ansatz), by_differences(ansatz), atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_descent_reaches_its_target_and_measures_the_tangents(layout):
    ansatz, wanted, compiled = drawn(*layout)
    angles, error, missed, _, _ = compiled.tuned(ansatz, 200, 0, 1e-20, search.RIDGE)
    np.testing.assert_allclose(ansatz.at(angles).state(), wanted[:, :1], atol=1e-10)
    assert error < 1e-20
    if ansatz.free is not None:
        np.testing.assert_array_equal(angles[~ansatz.free], ansatz.angles[~ansatz.free])
    columns, tangents = by_differences(ansatz.at(angles)), wanted[:, 1:]
    gram = columns.T @ columns + search.RIDGE * np.eye(columns.shape[1])
    unreached = tangents - columns @ np.linalg.solve(gram, columns.T @ tangents)
    np.testing.assert_allclose(missed, (tangents * unreached).sum(axis=0), atol=1e-7)


@pytest.mark.parametrize("layout", LAYOUTS[2:], ids=str)
def test_each_generator_moves_the_state_as_its_widening_does(layout):
    ansatz, wanted, compiled = drawn(*layout[:3], False)
    labels = generators(ansatz.size, None).labels
    weights = np.random.default_rng(0).random((len(ansatz.pairs) + 1, len(labels)))
    carried = np.hstack([ansatz.state(), wanted[:, 1:]])
    scores, states = compiled.scores(ansatz, None, carried, weights)
    positions, kinds = np.unravel_index(np.arange(0, weights.size, 7), weights.shape)
    found = compiled.directions(ansatz, None, states, positions, kinds)
    expected = weights[positions, kinds] * ((found.T @ wanted[:, 1:]) ** 2).sum(axis=1)
    np.testing.assert_allclose(scores[positions, kinds], expected, atol=1e-14)
    for position, kind, direction in zip(positions, kinds, found.T, strict=True):
        wider = ansatz.widened(position, *labels[kind])
        added = len(wider.pairs) - len(ansatz.pairs)
        own = ansatz.size + 2 * position if added == 2 else labels[kind][0][0]
        moved = wider.at(wider.angles + STEP * (np.arange(len(wider.angles)) == own)).state()
        assert abs(direction @ (moved - ansatz.state())[:, 0]) / STEP == pytest.approx(0.25)


def test_a_long_descent_returns_to_python_between_steps_and_ends_the_same(monkeypatch):
    ansatz, _, compiled = drawn(*LAYOUTS[-1])
    whole, calls, descend = compiled.tuned(ansatz, 5, 0, 0, search.RIDGE), [], simulator.descend
    monkeypatch.setattr(simulator, "_MOST_AT_ONCE", 1)
    monkeypatch.setattr(simulator, "descend", lambda *each: calls.append(0) or descend(*each))
    for pair in zip(whole, compiled.tuned(ansatz, 5, 0, 0, search.RIDGE), strict=True):
        np.testing.assert_array_equal(*pair)
    assert len(calls) == 5


def test_a_link_spans_any_plane():
    drawn = np.random.default_rng(0).normal(size=(30, 4, 2))
    special = [np.eye(4)[:, pair] for pair in itertools.permutations(range(4), 2)]
    for plane in [*np.linalg.qr(drawn)[0], *special]:
        isometry = Link(0, _angles_spanning(plane)).isometry()
        np.testing.assert_allclose(isometry @ isometry.T, plane @ plane.T, atol=1e-11)


@pytest.mark.usefixtures("_little_effort")
def test_any_number_of_threads_gives_the_same_plan(monkeypatch):
    plans, seen, tuned = [], set(), simulator.Simulator.tuned
    monkeypatch.setattr(search, "_WORTH_A_THREAD", 0)
    monkeypatch.setattr(
        simulator.Simulator, "tuned", lambda *a: seen.add(threading.get_ident()) or tuned(*a)
    )
    for count in (1, 2, 4):
        monkeypatch.setattr(search, "thread_count", lambda count=count: count)
        plans.append(pu.compress(pu.Normal(0, 1), pu.Grid(8, 0.0, 8.0), infidelity=1e-5))
        assert (len(seen) > 1) == (count > 1)
    for plan in plans[1:]:
        np.testing.assert_array_equal(plan.angles, plans[0].angles)


def test_results_end_at_the_first_in_order_although_a_later_one_came_sooner():
    later_is_done = threading.Event()

    def function(item):
        if item == 0:
            assert later_is_done.wait(60)
        later_is_done.set()
        return item

    assert threads.in_order(function, range(9), lambda _: True, 2) == [0]


def test_after_an_interrupt_the_other_threads_take_no_more_work():
    main, interrupted, done = threading.get_ident(), threading.Event(), []

    def function(item):
        if threading.get_ident() == main:
            raise KeyboardInterrupt
        assert interrupted.wait(60)
        done.append(item)

    with pytest.raises(KeyboardInterrupt):
        threads.in_order(function, range(100), bool, 2)
    interrupted.set()
    threads._pools.pop(os.getpid()).shutdown()
    assert len(done) <= 1
