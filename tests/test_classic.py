"""Bertini's classic input files."""

import contextlib
import random
import re

import pytest
import sympy

from nagpde.errors import InputError, NagpdeWarning
from nagpde.text import read_equations

x, y, z = sympy.symbols("x y z")
TORUS = """\
% A torus, cut by a plane
CONFIG
TrackType: 1;   % END; in a comment ends nothing
FinalTol : 1e-12;
END;

INPUT
variable_group z, x;
variable_group y;
constant big, small;
function plane, torus;
big = 2; small = 0.5;
rho = x^2 + ...
      y^2;
torus = (rho + z^2 + big^2 - small^2)^2
        - 4*big^2*rho;
plane = z - Pi/10;
END;
Bertini doesn't read what follows: 100$!
"""
EXPECTED = (z - sympy.pi / 10, (x**2 + y**2 + z**2 + sympy.Rational(15, 4)) ** 2 - 16 * (x**2 + y**2))


def classic(body):
    return f"INPUT\nvariable_group x, y;\nfunction f;\n{body}\nEND;\n"


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_whole_file(tmp_path, case, newline, encoding):
    text = re.sub("CONFIG|INPUT|END|variable_group|constant|function", lambda m: case(m.group()), TORUS)
    (tmp_path / "input").write_bytes(text.replace("\n", newline).encode(encoding))
    equations = read_equations(tmp_path / "input")
    assert equations.variables == ("z", "x", "y")
    assert equations.expressions == EXPECTED
    assert equations.settings == {"tracktype": "1", "finaltol": "1e-12"}


def test_sections_are_optional():
    equations = read_equations("variable_group x, y; function f; f = x - y;")
    assert (equations.expressions, equations.settings) == ((x - y,), {})


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("f = x^2^3 - y;", x**6 - y),
        ("f = 2^-1^2*x - -y^2^2;", x / 2 + y**4),
        ("f = pow(x, 2) + pow(y - 1, 2^2);", x**2 + (y - 1) ** 4),
        ("constant pi, Max, sqrt; pi = 3; Max = 2; sqrt = 5; f = pi*x + Max*y - sqrt;", 3 * x + 2 * y - 5),
        ("c[1] = 2; c[2] = c[1]^2; f = c[1]*x - c[2];", 2 * x - 4),
        ("f = 12\n34*x + 0.\n5*y - 1.5e\n-1 % not 7\n  + 2\n.5;", 1234 * x + y / 2 + sympy.Rational(47, 20)),
        ("radius = 2; r1 = 3; f = x - rad\nius*y + r\n1;", x - 2 * y + 3),
        ("or = 2; root = 3; f = or*x + root;", 2 * x + 3),
    ],
)
def test_what_bertini_takes(body, expected):
    assert read_equations(classic(body)).expressions == (expected,)


def test_names_of_variables():
    equations = read_equations("variable_group x[1], x[2]; function f[1]; f[1] = x[1]^2 - x[2];")
    assert (equations.variables, equations.texts) == (("x_1", "x_2"), ("x_1^2 - x_2",))
    with pytest.warns(NagpdeWarning, match="renamed 'max_'"):
        assert read_equations("variable_group x, max; function f; f = x*max;").texts == ("max_*x",)


def test_ends_may_be_missing():
    assert read_equations("CONFIG\ntracktype: 1;\n" + classic("f = x;")).settings == {"tracktype": "1"}
    with pytest.warns(NagpdeWarning, match="cut short"):
        assert read_equations(classic("f = x;")[:-5]).expressions == (x,)


def test_constants_are_parameters():
    assert read_equations(TORUS).parameters == {"big": "2", "small": "1/2"}
    equations = read_equations(classic("constant a, b; a = 2; b = a + 1; f = x - b*y;"), None, {"a": 5})
    assert (equations.expressions, equations.parameters) == ((x - 6 * y,), {"a": "5", "b": "6"})


def test_inequalities_beside_a_file():
    equations = read_equations([TORUS, "0 <= x <= big"])
    assert (equations.expressions, equations.inequalities) == (EXPECTED, (x, 2 - x))
    with pytest.raises(InputError, match="not with other equations"):
        read_equations([TORUS, "x = 0"])


def test_variables_may_be_reordered_only():
    assert read_equations(TORUS, "x,y,z").variables == ("x", "y", "z")
    with pytest.raises(InputError, match="z, x, y"):
        read_equations(TORUS, "x,y")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (classic("hom_variable_group a, b;"), "hom_variable_group is not supported"),
        (classic("pathvariable t;"), "pathvariable is not supported"),
        (classic("parameter s;"), "parameter is not supported"),
        (classic("random r;"), "random is not supported"),
        ("CONFIG\nUserHomotopy: 1;\nEND;\n" + classic("f = x;"), "UserHomotopy is not supported"),
        ("CONFIG\ntracktype 1;\n" + classic("f = x;"), "line 2: expected a setting"),
        (classic("f = x + I*y;"), "complex"),
        (classic("f = sin(x);"), "polynomial"),
        (classic("f = x + q;"), "line 4: unknown name 'q'"),
        (classic("f = x + e;"), "unknown name 'e'"),
        (classic(""), "'f' is never defined"),
        (classic("f = x; f = y;"), "already has a value"),
        (classic("g = x\nf = g;"), "line 4: a ';' is missing"),
        (classic("f = x"), "a ';' is missing"),
        (classic("constant c; c = x; f = c;"), "depends on a variable"),
        (classic("function x;"), "declared twice"),
        (classic("f = x + 12;")[:-8], "a ';' is missing"),
        (classic("constant pi; f = pi*x; pi = 3;"), "no value yet"),
        ("function f; f = 1;", "no 'variable_group'"),
        (classic("a0 = x;" + "".join(f"a{i + 1} = a{i}*a{i};" for i in range(40))), "degree"),
        (classic("a0 = x;" + "".join(f"a{i + 1} = pi*a{i} + a{i};" for i in range(40))), "limit"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read_equations(text)


@pytest.mark.filterwarnings("ignore::nagpde.errors.NagpdeWarning")
def test_a_cut_file_never_gives_other_equations():
    accepted = 0
    for length in range(TORUS.index("CONFIG") + 6, len(TORUS)):
        with contextlib.suppress(InputError):
            assert read_equations(TORUS[:length]).expressions == EXPECTED
            accepted += 1
    assert accepted == len(TORUS) - TORUS.rindex("END") - 1  # from the last ';' on, but for E and EN


@pytest.mark.filterwarnings("ignore::nagpde.errors.NagpdeWarning")
def test_random_damage_is_read_or_refused():
    generator = random.Random(3)
    pieces = [*"xy01+-*/^();=,.%\n\0é", "", "END;", "INPUT", "function ", "..."]
    refused = 0
    for _ in range(400):
        at = generator.randrange(len(TORUS))
        text = TORUS[:at] + generator.choice(pieces) + TORUS[at + generator.choice([0, 1, 9]) :]
        try:
            equations = read_equations(text)
        except InputError:
            refused += 1
        else:
            assert {s.name for e in equations.expressions for s in e.free_symbols} <= set(equations.variables)
    assert 100 < refused < 400
