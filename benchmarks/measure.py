"""Timing and printing."""

import statistics
import time


def median_s(work, repeats):
    times_s = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began)
    return statistics.median(times_s)


def medians_s(works, repeats):
    """In turns, so that a machine that changes speed does so for all."""
    rounds = [[median_s(work, 1) for work in works] for _ in range(repeats)]
    return [statistics.median(times_s) for times_s in zip(*rounds, strict=True)]


def ms(seconds):
    return f"{seconds * 1e3:,.{2 if seconds < 0.001 else 1 if seconds < 0.1 else 0}f} ms"


def header(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
