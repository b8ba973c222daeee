"""Seeded problems with known solutions, on every kind of shape, moved, turned and scaled.

Each returns its name, a function that solves it, and one that measures the true error of the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import sympy
from scipy import special

import nagpde
from nagpde.text import parse_formula

ROUND = "(x^2+y^2+z^2)"
SHAPES = {
    "circle": "x^2+y^2=1",
    "lemniscate": "x^4-x^2+y^2=0",
    "cardioid": "(x^2+y^2+x)^2=x^2+y^2",
    "cusp": "y^2=x^3; x<=1",
    "sphere": f"{ROUND}=1",
    "ellipsoid": "x^2+4*y^2+9*z^2=1",
    "torus": f"({ROUND}+3)^2=16*(x^2+y^2)",
    "drops": "x^2+y^2=z^2-z^4",
    "horn torus": f"{ROUND}^2=4*(x^2+y^2)",
    "horn": "x^2+y^2=z^3-z^4",
    "wedges": "x^2+y^4=z^2-z^4",
    "crossing sheets": "z^2=(x^2+y^2-1)^2*(2-x^2-y^2)",
    "cap": f"{ROUND}=1; z>=0",
    "tube": "x^2+y^2=1; z>=0; z<=1",
    "square": "x>=0; x<=1; y>=0; y<=1",
    "annulus": "x^2+y^2<=1; 4*(x^2+y^2)>=1",
}
LIGHT = "circle", "cardioid", "cusp", "sphere", "drops", "cap", "square"  # for the dearer equations
TOLERANCES = 3, 8  # the range of their digits
GRID = 7  # points along each element at which the error is measured, its ends included


@dataclass
class Problem:
    name: str
    solve: Callable[[], object]
    error: Callable[[object], float]


class Placed:
    """A shape under the map x -> scale * rotation x + shift, in exact numbers."""

    def __init__(self, text: str, seed: int, turned: bool = True) -> None:
        rng, self.names = np.random.default_rng(seed), ["x", "y", "z"][: 2 + ("z" in text)]
        n = len(self.names)
        upper = sympy.Matrix(np.triu(rng.integers(-3, 4, (n, n)), 1)) / 2 * int(turned)
        self.rotation = (sympy.eye(n) - upper + upper.T).inv() * (sympy.eye(n) + upper - upper.T)
        self.scale = sympy.Rational(int(rng.integers(1, 4))) * sympy.Integer(10) ** int(rng.integers(-2, 3))
        self.shift = sympy.Matrix(rng.integers(-5, 6, n)) * self.scale
        lines = []
        for line in text.split(";"):
            relation = next(own for own in ("<=", ">=", "=") if own in line)
            left, right = line.split(relation)
            lines.append(f"{self.formula(f'({left}) - ({right})')} {relation} 0")
        self.shape = nagpde.decompose(lines, self.names, seed=seed)

    def formula(self, text: str, *others: str) -> sympy.Expr:
        """From the shape's own coordinates."""
        x = sympy.Matrix(sympy.symbols(self.names))
        own = self.rotation.T * (x - self.shift) / self.scale
        return parse_formula(text, [*self.names, *others]).xreplace(dict(zip(x, own)))

    def samples(self, u) -> tuple[np.ndarray, np.ndarray]:
        """Points in the shape's own coordinates, and u there. They reach every side and corner."""
        points, values = [], []
        for level, nodal in u._parts():
            own, sites = level.points, None
            if hasattr(level, "space"):
                count, d = level.mesh.extents.shape
                places = np.tile(np.linspace(1e-9, 1 - 1e-9, GRID), (count, d, 1))
                own = level.mesh.located(np.arange(count), places)[0].reshape(-1, len(self.names))
                grid = np.stack(np.meshgrid(*places[0], indexing="ij"), axis=-1).reshape(-1, d)
                sites = np.repeat(np.arange(count), len(grid)), np.tile(grid, (count, 1))
            points.append(own + (level.piece.origin - np.array(self.shift, float).ravel()))
            values.append(level.at(nodal, *sites) if sites else nodal)
        return np.concatenate(points) @ np.array(self.rotation / self.scale, float), np.concatenate(values)

    def error(self, text: str) -> Callable[[object], float]:
        exact = sympy.lambdify(sympy.symbols(self.names), parse_formula(text, self.names))
        return self.error_from(exact)

    def error_from(self, exact: Callable[..., np.ndarray]) -> Callable[[object], float]:
        def measured(u) -> float:
            points, values = self.samples(u)
            return float(np.abs(values - exact(*points.T)).max())

        return measured


placed = cache(Placed)


def _number(rng: np.random.Generator, low: float, high: float) -> str:
    return f"({rng.uniform(low, high):.2f})"


def _smooth(rng: np.random.Generator, names: list[str]) -> str:
    first, second = (" + ".join(f"{_number(rng, -k, k)}*{name}" for name in names) for k in (2, 0.5))
    return f"sin({first} + {_number(rng, 0, 3)})*exp({second})"


def _conditions(rng: np.random.Generator, own: Placed) -> dict[str, object]:
    choices = {}, {"dirichlet": "exact"}, {"robin": 2 / own.scale}, {"dirichlet": {1: "exact"}}
    return choices[rng.integers(len(choices))] if own.shape.inequalities else {}


def _tolerance(rng: np.random.Generator, most: float = TOLERANCES[1]) -> float:
    return 10 ** -rng.uniform(TOLERANCES[0], most)


def linear(rng: np.random.Generator, seed: int) -> Problem:
    """With the load of a smooth function, and perhaps a diffusivity, a drift or a small c."""
    own = placed(SHAPES[name := rng.choice(list(SHAPES))], seed)
    exact, given = _smooth(rng, own.names), _conditions(rng, own) | {"tol": _tolerance(rng)}
    given["c"] = sympy.Rational(rng.choice(["1", "1/100", "100"])) / own.scale**2
    given["method"] = "elements" if name == "cardioid" else None  # differences omit the source at a cusp
    if rng.random() < 0.4:
        given["a"] = own.formula(f"2 + sin({_number(rng, 1, 3)}*x + y)")
    if rng.random() < 0.3:
        given["b"] = [own.formula(f"{_number(rng, -5, 5)}*cos({axis})") / own.scale for axis in own.names]
    return Problem(
        f"linear, {name}",
        lambda: nagpde.solve(own.shape, exact=own.formula(exact), **given),
        own.error(exact),
    )


def singular(rng: np.random.Generator, seed: int) -> Problem:
    """Harmonic functions like r^alpha: at the tip of a cone, and where a Dirichlet boundary ends."""
    slope, kind = int(rng.integers(1, 3)), rng.choice(["cone", "half disc", "corner"])
    if kind == "cone":
        own = placed(f"x^2+y^2=z^2/{slope}^2; z>=0; z<=1", seed)
        exact, boundaries = f"x*(x^2+y^2)^((sqrt(1+{slope}^2) - 1)/2)", {2: 0}
        return _harmonic(f"{kind} {slope}", own, exact, {2: own.formula(exact)}, _tolerance(rng))
    if kind == "half disc":
        own = placed("x^2+y^2<=1; y+abs(x)+x>=0; y+abs(x)-x>=0", seed, False)
        exact, boundaries = "sqrt(abs(sqrt(x^2+y^2)+x)/2)", {2: 0}
    else:
        own = placed("x^2+y^2<=1; abs(x+y)-x+y>=0", seed, False)
        exact, boundaries = "(x^2+y^2)^(1/3)*cos(2/3*atan2(-x-y, y-x))", {2: 0}
    return _harmonic(kind, own, exact, boundaries | {1: own.formula(exact)}, _tolerance(rng, 6))


def _harmonic(name: str, own: Placed, exact: str, dirichlet: dict[int, object], tol: float) -> Problem:
    return Problem(
        f"singular, {name}",
        lambda: nagpde.solve(own.shape, 0, 0, dirichlet=dirichlet, tol=tol),
        own.error(exact),
    )


def _harmonics(rng: np.random.Generator, seed: int, *more: str) -> tuple[str, Placed, str, int]:
    """A shape with an eigenfunction of its Laplacian and of no flux, and the eigenvalue."""
    name, k = rng.choice(["circle", "sphere", "cap", *more]), int(rng.integers(1, 5))
    mode = str(
        sympy.re(sympy.expand((sympy.Symbol("x", real=True) + sympy.I * sympy.Symbol("y", real=True)) ** k))
    )
    return name, placed(SHAPES[name], seed), f"({mode})", k * k if name in ("circle", "tube") else k * (k + 1)


def nonlinear(rng: np.random.Generator, seed: int) -> Problem:
    name, own, mode, value = _harmonics(rng, seed, "tube")
    reaction = rng.choice(["U^3", "exp(U)", "U/(2 + sin(U))", "abs(U - 1/5)/2"])
    f = f"{value + 1}*{mode} + {reaction.replace('U', mode)} - ({reaction.replace('U', 'u')})"
    tol, unit = _tolerance(rng, 5 if "abs" in reaction else 8), 1 / own.scale**2
    return Problem(
        f"nonlinear, {name}",
        lambda: nagpde.solve(own.shape, own.formula(f, "u") * unit, unit, tol=tol),
        own.error(mode),
    )


def system(rng: np.random.Generator, seed: int) -> Problem:
    name, own, mode, value = _harmonics(rng, seed)
    f = [f"{value + 1}*{mode} + 2*{mode} - v", f"{2 * (3 * value + 1)}*{mode} + sin(u) - sin({mode})"]
    tol, unit, errors = _tolerance(rng), 1 / own.scale**2, (own.error(mode), own.error(f"2*{mode}"))
    loads = [own.formula(text, "u", "v") * unit for text in f]
    return Problem(
        f"system, {name}",
        lambda: nagpde.solve(own.shape, loads, unit, a=[1, 3], unknowns="u,v", tol=tol),
        lambda both: max(error(u) for error, u in zip(errors, both)),
    )


def evolving(rng: np.random.Generator, seed: int) -> Problem:
    own = placed(SHAPES[name := rng.choice(LIGHT)], seed)
    exact = f"{_smooth(rng, own.names)}*cos({_number(rng, 1, 4)}*t + x)"
    given = _conditions(rng, own) | {
        "tol": _tolerance(rng, 6),
        "a": own.scale**2 * sympy.Rational(rng.choice(["1", "1/50"])),
    }
    if "robin" in given:
        given["robin"] *= given["a"]
    return Problem(
        f"evolving, {name}",
        lambda: nagpde.evolve(own.shape, c=0, exact=own.formula(exact, "t"), until=1, **given),
        own.error(exact.replace("*t ", "*1 ")),
    )


def unstable(rng: np.random.Generator, seed: int) -> Problem:
    """A bistable reaction, which magnifies errors wherever u is small."""
    name, own, mode, value = _harmonics(rng, seed, "tube")
    rate, a, speed = _number(rng, 1, 4), rng.choice(["1/10", "1/100"]), _number(rng, 1, 3)
    exact = f"(cos({speed}*t)*{mode})"
    f = f"{rate}*(u - u^3 - {exact} + {exact}^3) - {speed}*sin({speed}*t)*{mode} + {a}*{value}*{exact}"
    given = {"a": sympy.Rational(a) * own.scale**2, "initial": own.formula(mode), "tol": _tolerance(rng, 6)}
    return Problem(
        f"unstable, {name}",
        lambda: nagpde.evolve(own.shape, own.formula(f, "u", "t"), 0, until=2, **given),
        own.error(exact.replace("*t)", "*2)")),
    )


def written(rng: np.random.Generator, seed: int) -> Problem:
    """Equations that the options cannot express, each with one mode for its solution."""
    name, own, mode, value = _harmonics(rng, seed)
    kind, until = rng.choice(["wave", "Schrodinger", "plate", "fourth order"]), float(rng.uniform(0.3, 2))
    lap, start, tol = f"({own.scale**2})*lap", own.formula(mode), _tolerance(rng, 6)
    equation, initial, factor = {
        "wave": (f"dt(dt(u)) = {lap}(u)", [f"u = {start}", "dt(u) = 0"], np.cos(value**0.5 * until)),
        "Schrodinger": (f"4*I*dt(u) = -{lap}(u)", start, np.exp(-0.25j * value * until)),
        "fourth order": (f"100*dt(u) = -{lap}({lap}(u))", start, np.exp(-(value**2) * until / 100)),
        "plate": (f"{lap}({lap}(u)) + u = {value**2 + 1}*({start})", None, 1),
    }[kind]
    run = nagpde.solve if initial is None else partial(nagpde.evolve, initial=initial, until=until)
    exact = sympy.lambdify(sympy.symbols(own.names), parse_formula(mode, own.names))
    return Problem(
        f"written, {kind}, {name}",
        lambda: run(own.shape, equation=equation, tol=tol),
        own.error_from(lambda *x: factor * exact(*x)),
    )


def spectrum(rng: np.random.Generator, seed: int) -> Problem:
    name, k, tol = (
        rng.choice(["cusp", "sphere", "cap", "square", "corner"]),
        int(rng.integers(1, 13)),
        _tolerance(rng),
    )
    k += 40 * (name != "corner" and rng.random() < 0.25)  # found in slices
    own = placed(SHAPES.get(name, "x^2+y^2<=1; abs(x+y)-x+y>=0"), seed, name != "corner")
    n = np.arange(1, k + 2)
    values = {
        "cusp": lambda: (np.pi * n / (2 * (13**1.5 - 8) / 27)) ** 2,
        "sphere": lambda: np.repeat(n * (n - 1), 2 * n - 1),
        "cap": lambda: np.repeat(n * (n + 1), n),
        "square": lambda: np.pi**2 * (n**2 + n[:, None] ** 2),
        "corner": lambda: np.array([_bessel_zeros(2 * m / 3) for m in n]) ** 2,
    }[name]()
    given, exact = {"dirichlet": 0} if own.shape.inequalities else {}, np.sort(np.ravel(values))[:k]
    return Problem(
        f"spectrum, {name}",
        lambda: nagpde.eigs(own.shape, k, a=own.scale**2, tol=tol, **given),
        lambda found: float(np.abs(found.eigenvalues - exact).max()),
    )


def _bessel_zeros(order: float) -> np.ndarray:
    grid = np.arange(0.5, 40, 0.1)
    x = grid[:-1][np.diff(np.sign(special.jv(order, grid))) != 0][:4]
    for _ in range(8):
        x = x - special.jv(order, x) / special.jvp(order, x)
    return x


def rough(rng: np.random.Generator, seed: int) -> Problem:
    """A jump or a kink in f across the square, or along a segment, with no flux."""
    name, j, power = rng.choice(["square", "segment"]), _number(rng, 0.1, 0.9), int(rng.integers(2))
    own = placed(SHAPES.get(name, "y=0; x>=0; x<=1"), seed)
    # Through exp, so that the mesh cannot know the curve and follow it.
    f = f"sign(exp(x) - exp({j}))*(x - {j})^{power}"
    primitive = f"(-sign(X - {j})*(X - {j})^{power + 2}/{(power + 1) * (power + 2)})"
    exact, tol = primitive.replace("X", "x"), _tolerance(rng, 8 if name == "segment" else 4 + 2 * power)
    given = {"dirichlet": dict.fromkeys((1, 2), own.formula(exact)), "tol": tol}
    return Problem(
        f"rough, {name}",
        lambda: nagpde.solve(own.shape, own.formula(f) / own.scale**2, 0, **given),
        own.error(exact),
    )


KINDS = (
    (linear,) * 6
    + (singular, nonlinear, evolving, spectrum, written) * 2
    + (singular, system, rough, unstable)
)


def problem(seed: int, number: int) -> Problem:
    return KINDS[number % len(KINDS)](np.random.default_rng([seed, number]), seed)
