"""The samples, the stopwatch and the tables that the benchmarks share."""

import functools
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import hepvertex as hv

DETECTOR = hv.Detector.mu3e()
FITTER = hv.BilloirFitter(DETECTOR, threads=1)
MILLION = 1_000_000


@functools.cache
def decays(count=MILLION, **options):
    return hv.simulate(DETECTOR, count, rng=1, **options)


def interleaved(calls, rounds=7):
    """Each call's median time in seconds. Taking turns shares out the machine's moods.

    The first round compiles and touches fresh memory, and is not counted.
    """
    times = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(each[1:])) for name, each in times.items()}


def in_fresh_process(code, env=None, **options):
    """What the code prints. It can import the benchmarks' modules."""
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=env,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        **options,
    ).stdout


def print_table(heading, rows):
    """As Markdown, ready for the manual. Numbers get three significant digits."""

    def text(cell):
        return cell if isinstance(cell, str) else f"{float(f'{cell:.3g}'):,.10g}"

    print()
    for row in [heading, ["---"] * len(heading), *rows]:
        print(f"| {' | '.join(map(text, row))} |", flush=True)


def print_ratios(what, seconds, counts):
    """Each time over its count, and the ratio of that to the first."""
    micro = {name: 1e6 * seconds[name] / counts[name] for name in seconds}
    first = next(iter(micro.values()))
    rows = [[name, time, time / first] for name, time in micro.items()]
    print_table([what, "µs", "Ratio"], rows)
