"""Equations and formulas as people write them."""

import codecs
import contextlib
import random
import re

import pytest
import sympy
from sympy import Rational, pi, sqrt

from nagpde.errors import InputError
from nagpde.text import parse_formula, read_equations

x, y, z = sympy.symbols("x y z")
CIRCLE = x**2 + y**2 - 1


def read_back(equations):
    return tuple(parse_formula(text, equations.variables) for text in equations.texts)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + y^2 = 1", CIRCLE),
        ("x**2 + y**2 == 1", CIRCLE),
        ("x² + y² − 1", CIRCLE),
        ("x^{2}\u00a0+ y^{2} - 1  # a circle", CIRCLE),
        ("x^2 +\n  y^2 ...\n - 1", CIRCLE),
        ("-x^2 - y^2 + 1", -CIRCLE),
        ("2x + 3 x y", 2 * x + 3 * x * y),
        ("x(x + 1)(y - 1)", x * (x + 1) * (y - 1)),
        ("1/2x - x^2y", x / 2 - x**2 * y),
        ("0.1x + 2.5e-3y + 1.5*^2", x / 10 + y / 400 + 150),
        ("x - 1.e2", x - 100),
        ("2^3^2 x - 2^-1", 512 * x - Rational(1, 2)),
        ("Sqrt[2] x + Pi y + √3·π", sqrt(2) * x + pi * y + sqrt(3) * pi),
        ("5^(1/2) x + cos(pi/7) y + exp(1)", sqrt(5) * x + sympy.cos(pi / 7) * y + sympy.E),
        ("cbrt(-8) x + abs(1 - pi)", -2 * x + pi - 1),
        ("cos(atan(3/4)) x", Rational(4, 5) * x),
        ("(x + y + 1)^60", (x + y + 1) ** 60),
        ("x/(1 + pi)/2 - 3(x + 1)(y + 1)/7", x / (1 + pi) / 2 - Rational(3, 7) * ((x + 1) * (y + 1))),
    ],
)
def test_spellings(text, expected):
    equations = read_equations(text)
    assert equations.expressions == (expected,) == read_back(equations)


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("w + z + y + x", ("x", "y", "z", "w")),
        ("w + v + u", ("u", "v", "w")),
        ("x10 + x2 + x1", ("x1", "x2", "x10")),
        ("x_2^2 + x_{1}^2 - 1", ("x_1", "x_2")),
        ("x₁² + x₂² - 1", ("x1", "x2")),
        ("E^2 + I^2 + S^2 + N^2 + lambda^2 - 1", ("E", "I", "lambda", "N", "S")),
    ],
)
def test_variables_in_natural_order(text, variables):
    equations = read_equations(text)
    assert equations.variables == variables
    assert {symbol.name for symbol in equations.expressions[0].free_symbols} == set(variables)
    assert read_back(equations) == equations.expressions


def test_declared_variables():
    assert read_equations("x^2 + y^2 - 1", "z, y,x").variables == ("z", "y", "x")
    assert read_equations("x + y + xy", [x, y, "xy"]).expressions == (x + y + sympy.Symbol("xy"),)
    assert read_equations("x + E y", "x,y").expressions == (x + sympy.E * y,)
    assert parse_formula("x₁ + x1", ["x_1"]) == 2 * sympy.Symbol("x_1")


@pytest.mark.parametrize("variables", ["x,x", "x,2y", "x,pi", "x", {"x", "y"}, 3, ""])
def test_bad_variables(variables):
    with pytest.raises(InputError):
        read_equations("x^2 + y^2 - 1", variables)


@pytest.mark.parametrize("source", ["x - y; z", "x - y\r\n\r\nz\n", "x - y, z", ["x = y", z], (x - y, "z")])
def test_several_equations(source):
    assert read_equations(source).expressions == (x - y, z)


def test_sympy_input():
    a, b = sympy.symbols("x y", positive=True)
    equations = read_equations([sympy.Eq(0.1 * a**2, sqrt(2) * b), sympy.Poly(CIRCLE), 1e-20 * x - sympy.E])
    assert equations.expressions == (x**2 / 10 - sqrt(2) * y, CIRCLE, x / 10**20 - sympy.E)
    assert read_equations(x + y + sympy.Symbol("xy")).variables == ("x", "xy", "y")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("sign(x) + y^2", "polynomial"),
        ("gamma(x) + y^2", "no known function"),
        ("x^0.333 + y", "denominator"),
        (sympy.gamma(x) + y, "polynomial"),
        ("x^2 + I*y^2", "complex"),
        ("sqrt(-2) x + y", "complex"),
        (sympy.I * x + y, "complex"),
        ("(x+y+1)^100000 - x", "degree"),
        ((x + y + 1) ** 100000 - x, "degree"),
        ("((x+y)^8)^8", "degree"),
        ("(a+b+c+d+f+g+h+1)^40", "terms"),
        ("x + 9^9^9^9", "too large"),
        ("x + 1e999999999", "too large"),
        ("x + exp(exp(exp(9)))", "too large"),
        ("x + " + "9" * 5000, "too large"),
        ("(" * 5000 + "x", "nested"),
        ("x" + "^1" * 5000, "nested"),
        ("+".join(f"x{i}" for i in range(25)), "variables"),
        ("x" * 2_000_001, "limit"),
        ("x/0", "division by zero"),
        ("x/(log(6) - log(2) - log(3))", "division by zero"),
        ("x + log(0)", "finite"),
        ("x^2 + 0,5", "decimals take a point"),
        ("f = x^2 + y^2 - 1", "label"),
        ("x^2\n+ y^2 - 1", "end of the line above"),
        ("x_1^2 + x1", "two ways"),
        ("x^2 + y^2 + X", "case"),
        ("x^2 + y^2 - e", "exp(1)"),
        ("__import__('os').getcwd()", "unexpected character"),
        ("", "no equation"),
        ("1 = 2", "no variables"),
        (None, "must be text"),
        ("missing.txt", "no such file"),
        ("./runs/input", "no such file"),
        ("lemniscate", "no such file"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(source, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read_equations(source)


@pytest.mark.parametrize(
    ("text", "spot"),
    [("x^2 + xy + y^2", "xy"), ("x^2 + (y - 1", "("), ("x + y) - 1", ")"), ("x $ y", "$"), ("x + * y", "*")],
)
def test_errors_point_at_the_spot(text, spot):
    with pytest.raises(InputError) as caught:
        read_equations(text)
    *_, shown, marker = str(caught.value).split("\n")
    assert shown[marker.index("^") :].startswith(spot)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_files_in_any_encoding(tmp_path, mark, encoding):
    path = tmp_path / "shape"
    path.write_bytes(mark + "# Bézout\r\n\r\nx^2 + y^2 = 1 % unit\r\nz\r\n".encode(encoding))
    assert read_equations(path).expressions == read_equations(str(path)).expressions == (CIRCLE, z)


def test_file_errors_name_the_file(tmp_path):
    path = tmp_path / "shape.txt"
    for content, words in [(b"x\ny\xb2\n", "line 2.*UTF-8"), (b"PK\3\4\0\0\0\0", "not a text file")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"shape.txt.*{words}"):
            read_equations(path)


def test_long_sum():
    text = " + ".join(f"x^{i % 100 // 10}*y^{i % 10}" for i in range(10_000))
    assert read_equations(text).expressions[0].subs({x: 1, y: 1}) == 10_000


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Sin[x]^2 + cos(x)²", 1),
        ("ln(e^x) + Log[2, 8] + log(8, 2)", 3),
        ("ArcTan[x, y] - atan2(y, x)", 0),
        ("cbrt(9x) + abs(x) + sign(x)", -1),
        ("max(x, y, 0) - Min[x, y]", 7),
        ("sec(y) cos(y) + erf(0)", 1),
    ],
)
def test_formulas(text, value):
    function = sympy.lambdify([x, y], parse_formula(text, ["x", "y"]), "math")
    assert function(-3.0, 4.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x + q", "Known names: x, y, pi, e. Functions: sin"),
        ("xy", "x*y"),
        ("sin x", "needs brackets"),
        ("1/2x", "ambiguous"),
        ("e^2x", "ambiguous"),
        ("atan2(x)", "two arguments"),
        ("x % 2", "unexpected character"),
        ("x = 1", "unexpected '='"),
        ("I x", "complex"),
        ("", "ends here"),
    ],
)
def test_bad_formulas(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        parse_formula(text, ["x", "y"])


def test_constant_formula():
    assert parse_formula("sqrt(3)/2", []) == sqrt(3) / 2


def random_polynomial(generator, depth):
    """Text, and its value at (x, y) = (2, -3)."""
    if depth == 0:
        return generator.choice([("x", 2), ("y", -3), ("0.25", 0.25), ("7", 7), ("sqrt(2)", 2**0.5)])
    (a, p), (b, q) = (random_polynomial(generator, generator.randrange(depth)) for _ in range(2))
    return generator.choice(
        [
            (f"{a} + {b}", p + q),
            (f"{a} - ({b})", p - q),
            (f"({a})*({b})", p * q),
            (f"-({a})^2", -p * p),
            (f"({a})/3/(1 + sqrt(5))", p / 3 / (1 + 5**0.5)),
        ]
    )


def test_random_polynomials_keep_their_value_and_read_back():
    generator = random.Random(1)
    for _ in range(150):
        text, value = random_polynomial(generator, 5)
        equations = read_equations(text, "x,y")
        assert float(equations.expressions[0].subs({x: 2, y: -3})) == pytest.approx(value, abs=1e-9), text
        assert read_back(equations) == equations.expressions, text


@pytest.mark.filterwarnings("ignore::nagpde.errors.NagpdeWarning")
def test_random_text_is_read_or_refused():
    generator = random.Random(2)
    pieces = [*"xxyy0129+-*/^()[],;=. \n_%#eIπ√²₁\\\0", "**", "sin(", "sqrt(", "max(", "1e300"]
    pieces += [
        *"<>|&{}$:?@~",
        ":=",
        "//",
        ".^",
        "\\frac",
        "\\sin",
        "where(",
        "Piecewise[",
        " if ",
        "log[2]",
        "f(x,y)=",
    ]
    accepted = 0
    for _ in range(4000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 7)))
        with contextlib.suppress(InputError):
            assert parse_formula(text, ["x", "y"]).free_symbols <= {x, y}
        with contextlib.suppress(InputError):
            equations = read_equations(text)
            assert read_back(equations) == equations.expressions, text
            accepted += 1
    assert accepted > 60
