"""The error estimate over the true error, on generated problems with known solutions.

`python -m benchmarks.effectivity SEED [COUNT]` lists each problem.
"""

import sys
import time
import warnings
from collections import defaultdict

import numpy as np

import nagpde
from benchmarks.known import problem

SEED, COUNT = 2041, 200  # nothing was set or mended with this seed


def measured(seed, numbers, listed=False):
    """For each kind of problem, the effectivities. A missed tolerance still has its estimate."""
    found = defaultdict(list)
    for number in numbers:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nagpde.NagpdeWarning)
            own, start, missed = problem(seed, number), time.process_time(), ""
            try:
                result = own.solve()
            except nagpde.ToleranceError as error:
                result, missed = error.result, "  tolerance missed"
            except nagpde.ComputationError as error:
                print(f"    {number:3} {own.name:26} FAILED: {error}", flush=True)
                continue
        seconds, error = time.process_time() - start, own.error(result)
        found[own.name.split(",")[0]].append(ratio := result.error_estimate / max(error, 1e-300))
        if listed or missed or ratio < 1:
            print(
                f"    {number:3} {own.name:26} {seconds:5.1f} s  error {error:.1e}  {ratio:8.2f}{missed}",
                flush=True,
            )
    return found


def main(seed=SEED, count=COUNT, listed=False):
    found = measured(seed, range(count), listed)
    print(f"  {f'seed {seed}':10} problems   least  median")
    for kind, own in (*found.items(), ("all", sum(found.values(), []))):
        print(f"  {kind:10} {len(own):8} {min(own):7.2f} {np.median(own):7.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), listed=True)
