"""The reference cases, as they are or moved, turned and scaled."""

import json
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy

import nagpde
from nagpde.text import parse_formula

CASES = {
    case["name"]: case for case in json.loads((Path(__file__).parent / "data" / "cases.json").read_text())
}


def group(name):
    return [key for key, case in CASES.items() if case["group"] == name]


def quietly(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nagpde.NagpdeWarning)
        return nagpde.decompose(*arguments, **keywords)


@cache
def shape(name):
    return quietly(CASES[name]["equations"], CASES[name]["variables"])


@dataclass
class Motion:
    """x -> scale * rotation x + shift, in exact numbers."""

    rotation: sympy.Matrix
    scale: sympy.Rational
    shift: sympy.Matrix

    @classmethod
    def none(cls, n):
        return cls(sympy.eye(n), sympy.Integer(1), sympy.zeros(n, 1))

    @classmethod
    def random(cls, n, seed):
        rng = np.random.default_rng(seed)
        upper = sympy.Matrix(np.triu(rng.integers(-20, 21, (n, n)), 1)) / 13
        skew = upper - upper.T
        scale = sympy.Rational(int(rng.integers(10, 31)), 10) * sympy.Integer(10) ** int(rng.integers(-3, 4))
        shift = sympy.Matrix(rng.integers(-3000, 3000, n)) / 100 * scale
        return cls((sympy.eye(n) - skew).inv() * (sympy.eye(n) + skew), scale, shift)

    def formula(self, text, variables):
        x = sympy.Matrix(sympy.symbols(variables))
        return parse_formula(text, variables).xreplace(
            dict(zip(x, self.rotation.T * (x - self.shift) / self.scale))
        )

    def point(self, point):
        return np.array(self.scale * self.rotation * sympy.Matrix(point) + self.shift, float).ravel()


def check_case(name, motion=None, found=None, method=None, **options):
    """Geometry and solutions against the known answers."""
    case = CASES[name]
    variables, dimension = case["variables"], case["dimension"]
    motion = motion or Motion.none(len(variables))
    found = found or quietly([motion.formula(e, variables) for e in case["equations"]], variables, **options)
    scale = float(motion.scale)
    assert found.dimension == dimension
    assert sorted(p.euler_characteristic for p in found.pieces) == sorted(
        p["euler_characteristic"] for p in case["pieces"]
    )
    if "measure" in case["pieces"][0]:
        measures = sorted(p["measure"] * scale**dimension for p in case["pieces"])
        assert sorted(p.measure for p in found.pieces) == pytest.approx(
            measures, rel=1e-11 if dimension == 1 else 1e-7, abs=0
        )
    assert len(found.singular_points) == len(case["singular_points"])
    for known in case["singular_points"]:
        (own,) = (
            s
            for s in found.singular_points
            if np.linalg.norm(s.point - motion.point(known["point"])) < 1e-13 * scale
        )
        assert (list(own.local_degrees), own.sheets) == (known["local_degrees"], known["sheets"])
    for problem in case["problems"]:
        f, c = (motion.formula(problem[key], variables) / motion.scale**2 for key in "fc")
        exact = motion.formula(problem["exact"], variables) if "exact" in problem else None
        pins = None
        if "pin" in problem:
            point, value = problem["pin"].split("=")
            pins = [(motion.point([float(x) for x in point.split(",")]), float(value))]
        u = nagpde.solve(found, f, c, tol=problem["tol"], exact=exact, pins=pins, method=method)
        assert u.error_estimate <= problem["tol"]
        assert exact is None or u.max_error <= u.error_estimate + 1e-13
        for probe in problem["at"]:
            assert u.values_at(motion.point(probe["point"])) == pytest.approx(
                probe["values"], abs=problem["tol"], rel=0
            )
