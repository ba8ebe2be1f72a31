"""Calls from several threads give their own results, and leave the process as it was."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import pl_upsample as pu
from pl_upsample._base import grid_warnings
from pl_upsample._workarounds.blas import one_blas_thread

GRID = pu.Grid(5, 0.0, 16.0)


def in_threads(function, arguments):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(function, arguments))


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize("device", ["default.qubit", "default.mixed"])
def test_expectations_are_right_and_warnings_are_still_heard(device):
    means, filters = np.linspace(-1, 1, 24), list(warnings.filters)
    found = in_threads(
        lambda mu: pu.expectation(lambda x: x, pu.Normal(mu, 1), GRID, device=device), means
    )
    assert_allclose(found, means, atol=1e-9)
    assert [each for each in warnings.filters if each[2] is pu.GridWarning] == [
        each for each in filters if each[2] is pu.GridWarning
    ]
    with pytest.raises(pu.GridWarning):
        pu.probabilities(pu.Normal(0, 9), GRID)


def test_one_threads_silence_is_not_anothers():
    with grid_warnings.quiet(), pytest.raises(pu.GridWarning):
        in_threads(lambda _: pu.probabilities(pu.Normal(0, 9), GRID), [0])


def test_fits_and_estimates_that_share_a_device():
    coin, counts = pu.Binomial(3, 0.5), pu.Grid.integers(2)

    def job(heads):
        if heads % 2:
            return pu.estimate(lambda k: k + heads, coin, counts, epsilon=0.05, seed=0).value - 1.5
        data = [1] * heads + [0] * (20 - heads)
        return 60 * pu.fit(coin, data, counts, device="lightning.qubit").parameters["p"]

    assert_allclose(in_threads(job, range(2, 14)), range(2, 14), atol=0.1)


def test_overlapping_limits_on_blas_are_lifted_by_the_last():
    """The second half fails once threadpoolctl copes with contexts that overlap."""

    def overlap(context):
        first, second = context(), context()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        return during, blas_threads()

    with threadpool_limits(2):
        assert overlap(one_blas_thread) == ({1}, {2})
        assert overlap(lambda: threadpool_limits(1)) == ({2}, {1})


def test_pennylane_still_shares_its_queue_between_threads():
    with qp.queuing.AnnotatedQueue() as queue:
        other = threading.Thread(target=qp.X, args=[0])
        other.start()
        other.join()
    assert len(queue) == 1
