"""From 100,000 to 1,000,000 points: the growth of time, and the gigabytes at the peak."""

import multiprocessing
import resource
import sys

import nagpde
from benchmarks.problems import PROBLEMS
from benchmarks.timing import in_turns, timed, verdict

CARDIOID, TORUS = "(x^2+y^2)^2 + 4*x*(x^2+y^2) - 4*y^2", PROBLEMS["torus"].equation
RUNS = (
    ("cardioid", CARDIOID, "differences", 10),
    ("cardioid", CARDIOID, "elements", 10),
    ("torus", TORUS, "differences", 4),
    ("torus", TORUS, "elements", 8),
)


def measured(equation, method, order):
    shape = nagpde.decompose(equation)

    def run(n):
        return timed(lambda: nagpde.solve(shape, "sin(x)*y", n=n, order=order, method=method))[0]

    run(50_000)
    small, large = in_turns([lambda: run(10**5)], 3)[0], run(10**6)
    unit = 1 if sys.platform == "darwin" else 1024
    return small, large, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main():
    # Each in a new process, whose peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, *run in RUNS:
            small, large, memory = pool.apply(measured, run)
            work = f"{name}, {run[1]}, order {run[2]}"
            verdict(f"{work}: time", large / small, 13, f"{small:.2f} s, {large:.1f} s")
            verdict(f"{work}: GB", memory, 4, "")
