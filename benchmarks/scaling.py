"""Time, memory and use of cores, with no peers. Run as `python -m benchmarks.scaling`."""

import json
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nagpde
from benchmarks.problems import PROBLEMS

CASES = json.loads((Path(__file__).parents[1] / "tests" / "data" / "cases.json").read_text())
TORUS = PROBLEMS["torus"]


def seconds(action, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def command(*words, **environment):
    line = [sys.executable, "-m", "nagpde", *words]
    return lambda: subprocess.run(line, check=True, capture_output=True, env=os.environ | environment)


def reference_cases(folder):
    print("From equation to solution: both commands, start-up included, on each case's first problem")
    for case in (case for case in CASES if case["group"] != "refusals"):
        file, problem = f"{folder}/{case['name']}.nag", case["problems"][0]
        total = seconds(
            command("decompose", *case["equations"], "--vars", ",".join(case["variables"]), "-o", file)
        )
        total += seconds(command("solve", file, *(f"--{key}={problem[key]}" for key in ("f", "c", "tol"))))
        print(f"  {case['name']:36} tol {problem['tol']:.0e} {total:6.1f} s", flush=True)


def start_up(folder):
    print(f"nagpde --help: {seconds(command('--help'), 7):.2f} s")
    solve = command(
        "solve", f"{folder}/sphere.nag", "-f", "x", "--tol", "1e-6", NUMBA_CACHE_DIR=f"{folder}/cache"
    )
    print(f"First surface solve, compiling: {seconds(solve):.1f} s; later ones: {seconds(solve, 3):.1f} s")


def large_solve(equation, f, sizes, order):
    shape = nagpde.decompose(equation)
    nagpde.solve(shape, f, n=10_000, order=order)
    times = [seconds(lambda n=n: nagpde.solve(shape, f, n=n, order=order), repeats) for n, repeats in sizes]
    unit = 1 if sys.platform == "darwin" else 1024
    return times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def growth():
    # Each in a new process, whose peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (time_,), memory = pool.apply(
            large_solve, ("(x^2+y^2)^2 + 4*x*(x^2+y^2) - 4*y^2", "x + y", [(10**6, 1)], 10)
        )
        print(f"Cardioid, 1,000,000 points, order 10: {time_:.1f} s, {memory:.2f} GB")
        (small, large), memory = pool.apply(
            large_solve, (TORUS.equation, "sin(x)*y", [(10**5, 3), (10**6, 1)], 4)
        )
        print(f"Torus, order 4: 100,000 points {small:.2f} s, 1,000,000 points {large:.1f} s")
        print(f"  growth {large / small:.1f}, {memory:.2f} GB")


def cores(action):
    start = time.process_time()
    elapsed = seconds(action)
    return (time.process_time() - start) / elapsed


def reuse_and_cores():
    from nagpde.engines.bertini2 import Bertini2

    shape = nagpde.decompose(TORUS.equation)
    nagpde.solve(shape, TORUS.f, n=5000)
    for n, order in ((17_500, 10), (100_000, 10), (100_000, 4)):
        first = seconds(lambda n=n, order=order: nagpde.discretize(shape, n, order).solve(TORUS.f), 3)
        mesh = nagpde.discretize(shape, n, order)
        mesh.solve(1)
        more = seconds(lambda mesh=mesh: mesh.solve(TORUS.f), 3)
        print(
            f"Torus, {n:,} points, order {order}: "
            f"first solve {first:.2f} s, another {more:.2f} s, ratio {more / first:.2f}"
        )
    print(f"Cores at work in assembly: {cores(lambda: nagpde.discretize(shape, 100_000, 10)):.1f}")
    solve, used = Bertini2.solve, []

    def measured(*arguments):
        found = []
        used.append(cores(lambda: found.append(solve(*arguments))))
        return found[0]

    Bertini2.solve = measured
    nagpde.decompose(PROBLEMS["tanglecube"].equation)
    Bertini2.solve = solve
    print(f"Cores at work in path tracking: {statistics.median(used):.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reference_cases(scratch)
        start_up(scratch)
    growth()
    reuse_and_cores()
