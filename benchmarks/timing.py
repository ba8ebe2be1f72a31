"""Timing shared by the benchmarks. Every figure is compared with a peer from the same run."""

import os
import platform
import statistics
import time
from pathlib import Path

import jax
import pennylane as qp


def print_setting():
    print(
        f"\n{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"PennyLane {qp.__version__}, JAX {jax.__version__}, {jax.numpy.zeros(()).dtype}"
    )


def seconds(function, *args):
    start = time.perf_counter()
    jax.block_until_ready(function(*args))
    return time.perf_counter() - start


def first_call(function, *args):
    """Seconds to trace, compile and run, with nothing cached."""
    jax.clear_caches()
    return seconds(function, *args)


def steady(functions, *args, rounds=31):
    """Median seconds of each function. They take turns, so that noise hits all alike."""
    for function in functions.values():
        seconds(function, *args)
    runs = [[seconds(function, *args) for function in functions.values()] for _ in range(rounds)]
    return dict(zip(functions, map(statistics.median, zip(*runs, strict=True)), strict=True))


def peak_gigabytes():
    """The most memory that this process has held. It is read from /proc, and so needs Linux."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))
