"""Both commands, start-up included, in units of `python -c "import numpy, scipy.sparse.linalg"`."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import in_turns, timed, verdict

CASES = {
    case["name"]: case
    for case in json.loads((Path(__file__).parents[1] / "tests/data/cases.json").read_text())
}
TARGETS = {"lemniscate": 4, "torus": 6, "tanglecube": 12}
REPEATS = 5
# Between them they run all that Numba compiles.
FIRST_RUNS = {
    "elements on the sphere": ("x^2+y^2+z^2-1", "--tol=1e-6"),
    "differences on the sphere": ("x^2+y^2+z^2-1", "-n5000"),
    "a fold, with a picture": ("x^2+y^4-z^2+z^4", "--tol=1e-5", "-ou.png"),
}


def python(folder, *words, **environment):
    # An installed package has its bytecode.
    names = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"} | environment
    line = [sys.executable, *words]
    return timed(lambda: subprocess.run(line, cwd=folder, env=names, check=True, capture_output=True))[0]


def steps(folder, equation, *options, **environment):
    lines = ("decompose", equation, "-o", "shape.nag"), ("solve", "shape.nag", *options)
    return [lambda line=line: python(folder, "-m", "nagpde", *line, **environment) for line in lines]


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name, target in TARGETS.items():
            problem = CASES[name]["problems"][0]
            runs = steps(
                folder, *CASES[name]["equations"], *(f"--{key}={problem[key]}" for key in ("f", "c", "tol"))
            )
            runs.append(lambda: python(folder, "-c", "import numpy, scipy.sparse.linalg"))
            first, second, unit = in_turns(runs, REPEATS)
            detail = f"decompose {first:.2f} s, solve {second:.2f} s, unit {unit:.2f} s"
            verdict(f"{name}, tol {problem['tol']:g}", (first + second) / unit, target, detail)
        for k, (name, (equation, *options)) in enumerate(FIRST_RUNS.items()):
            runs = steps(folder, equation, "-fx", *options, NUMBA_CACHE_DIR=f"{folder}/cache{k}")
            first, later = (sum(run() for run in runs) for _ in range(2))
            verdict(
                f"Seconds more on the first run: {name}",
                first - later,
                5,
                f"{first:.1f} s, then {later:.1f} s",
            )
        (seconds,) = in_turns([lambda: python(folder, "-m", "nagpde", "--help")], REPEATS)
        print(f"  nagpde --help takes {seconds:.2f} s")
