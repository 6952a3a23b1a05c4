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


def ms(seconds):
    return f"{seconds * 1e3:,.{2 if seconds < 0.001 else 1 if seconds < 0.1 else 0}f} ms"


def header(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
