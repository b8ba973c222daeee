"""One use of the binaries, from the first check to the clean-up."""

import functools
import random
import sys
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from ...algebra.evaluation import PolynomialSystem
from ...algebra.terms import Terms
from ...decomposition.cells import Cells
from ...errors import InputError
from . import formats, inputs, programs, tracking
from .assembly import union
from .component import read_component
from .interpreter import with_our_python
from .options import Options
from .process import last_words
from .workspace import Workspace

# Both licences ask software that calls these programs to show these lines.
NOTICE = """\
Bertini(TM) version 1.6
Authors: D.J. Bates, J.D. Hauenstein, A.J. Sommese, C.W. Wampler
Copyright (C) 2018
Bertini Real(TM) version 1.0
Authors: D.A. Brake, D. Bates, J. Hauenstein, W. Hao, A. Sommese, and C. Wampler
Copyright (C) 2015"""
# With Bertini's own tolerances, the cells of curves with cusps or narrow waists do not close up.
SETTINGS = {
    "tracktolbeforeeg": "1e-8",
    "tracktolduringeg": "1e-8",
    "finaltol": "1e-12",
    "sharpendigits": "30",
    "securitylevel": "1",
}
ATTEMPTS = 3  # each with a new random projection
WITNESS_RESIDUAL = 1e-8  # relative; witness points are good to 12 digits, and extraneous ones to none


@functools.cache
def show_notice() -> None:
    print(NOTICE, file=sys.stderr)


class Session:
    """A context manager. Within it, a `Tracker` that can also decompose."""

    def __init__(self, options: Options, seed: int) -> None:
        self.options = options
        self.seed = int(seed)

    def __enter__(self) -> Session:
        programs.check_platform()
        bertini = programs.binary("bertini", self.options)
        self._bertini_real = programs.binary("bertini_real", self.options)
        self._launcher = programs.launcher(self.options)
        programs.check_modules()
        self._serial = programs.build(bertini, "serial")
        self._bertini = programs.build(bertini, "parallel") if self._launcher else self._serial
        self._workspace = Workspace(self.options)
        show_notice()
        return self

    def __exit__(self, *_: object) -> None:
        self._workspace.close()

    def solve(self, system: Sequence[Terms], seed: int) -> np.ndarray:
        return tracking.solve(self._workspace, self._launcher, self._bertini, system, int(seed))

    def track(
        self, system: Sequence[Terms], starts: np.ndarray, waypoints: Sequence[complex], careful: bool
    ) -> np.ndarray:
        return tracking.track(self._workspace, self._serial, system, starts, waypoints, careful)

    def cells(self, system: Sequence[Terms], dimension: int) -> Cells:
        """The checked cells of every component of that dimension, in the coordinates of `system`."""
        seed = int(self.options.settings.get("randomseed", 0)) or tracking.bertini_seed(self.seed)
        for _ in range(ATTEMPTS):
            try:
                return self._attempt(system, dimension, seed)
            except InputError as error:  # in what the binaries wrote, so no fault of the user's
                fault = error
                seed = random.Random(seed).randrange(1, tracking.MAX_SEED)
        raise self._workspace.failure(f"Bertini_real gave no sound result in {ATTEMPTS} attempts: {fault}")

    def _attempt(self, system: Sequence[Terms], dimension: int, seed: int) -> Cells:
        n = len(next(iter(system[0])))
        # Bertini_real's Python engine fails on a surface that has more than n - 2 equations.
        given = _combinations(system, n - 2, seed) if dimension == 2 and len(system) > n - 2 > 0 else system
        folder = self._workspace.folder("cells")
        settings = {**SETTINGS, **self.options.settings, "randomseed": seed}
        (folder / "input").write_text(inputs.render("decompose", given, n, settings))
        tail = self._workspace.run("bertini", self._launcher, [self._bertini, "input"], folder)
        if not (folder / "witness_data").exists():
            raise self._workspace.failure(f"bertini wrote no witness_data{last_words(tail)}")
        witnesses = formats.read_witness_points(folder / "witness_data", n)
        if (dimension, -1) in witnesses:
            raise InputError("bertini could not sort its witness points into components")
        numbers = [
            c for (d, c), x in witnesses.items() if d == dimension and (given is system or _solves(system, x))
        ]
        outputs = [self._decompose(folder, dimension, number) for number in sorted(numbers)]
        return union([read_component(output, system, n) for output in outputs], n)

    def _decompose(self, folder: Path, dimension: int, number: int) -> Path:
        # -d and -c keep it from prompting.
        command = [self._bertini_real, "-E", "python", "-d", str(dimension), "-c", str(number)]
        prefix = with_our_python(self._workspace.root / "bin")
        self._workspace.run("bertini_real", self._launcher, [*prefix, *command], folder)
        return folder / f"output_dim_{dimension}_comp_{number}"


def _combinations(system: Sequence[Terms], count: int, seed: int) -> list[Terms]:
    """Random combinations of the equations. They vanish on the surface, and may on others too."""
    generator = random.Random(seed)
    monomials = sorted(set().union(*system))
    rows = [[Fraction(generator.randrange(256, 1024), 1024) for _ in system] for _ in range(count)]
    rows = [[generator.choice((-w, w)) for w in row] for row in rows]
    return [
        {m: Fraction(sum(w * p.get(m, 0) for w, p in zip(row, system))) for m in monomials} for row in rows
    ]


def _solves(system: Sequence[Terms], point: np.ndarray) -> bool:
    points = np.array([point, np.maximum(np.abs(point), 1)])
    values, sizes = PolynomialSystem(system).evaluator(points, len(system))
    return bool((np.abs(values[0, : len(system)]) <= WITNESS_RESIDUAL * sizes[1]).all())
