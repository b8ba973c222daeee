"""Clocks, and the lines that the sections print."""

import statistics
import time


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def in_turns(runs, repeats):
    """The median of the seconds that each run returns. Turns share out the machine's changes of pace."""
    return [statistics.median(column) for column in zip(*([run() for run in runs] for _ in range(repeats)))]


def verdict(work, value, target, detail, least=False):
    met = value >= target if least else value <= target
    bound = f"{'at least' if least else 'at most'} {target:g}"
    print(f"  {work:58} {value:6.2f}  {bound:12} {'met' if met else 'MISSED':7} {detail}", flush=True)
