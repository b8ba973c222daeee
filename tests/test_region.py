"""Roots, abs, quotients and inequalities as polynomials with sign conditions."""

import flint
import pytest

from nagpde.algebra.balls import precisely
from nagpde.algebra.region import EXTRANEOUS, INSIDE, region_of
from nagpde.errors import InputError
from nagpde.text import read_equations


def read(*texts):
    equations = read_equations(list(texts))
    return region_of(equations)


@pytest.mark.parametrize(
    ("text", "degree", "cuts", "whole"),
    [
        ("(sqrt(x^2+y^2)-2)^2+z^2=1", 4, 0, True),
        ("(sqrt((x-7)^2+(y+z)^2/2)-pi)^2+((y-z)/sqrt(2)-1)^2=1", 4, 0, True),
        ("(sqrt(x^2+y^2)-1)^2+z^2=4", 4, 1, False),
        ("abs(x)+abs(y)=1", 4, 0, False),
        ("abs(x)+abs(y)+abs(z)=1", 8, 0, False),
        ("z=sqrt(1-x^2-y^2)", 2, 1, False),
        ("x^(2/3)+y^(2/3)=1", 6, 0, False),
        ("y=1/(1+x^2)", 3, 0, True),
        ("y=1/(x^2-1)+1/(x-1)", 3, 2, False),
        ("sqrt((x-1)^2+y^2)+sqrt((x+1)^2+y^2)=3", 2, 2, False),
        ("abs(x^2+y^2+1)=2", 2, 0, True),
        ("sqrt(abs(x))+sqrt(abs(y))=1", 8, 2, False),
    ],
)
def test_norms_have_no_needless_factor(text, degree, cuts, whole):
    ring, (factors,), region = read(text)
    assert (sum(map(ring.degree, factors)), len(region.cuts), region.is_whole) == (degree, cuts, whole)


@pytest.mark.parametrize(
    ("texts", "point", "verdict"),
    [
        (["abs(x)+abs(y)=1"], ("-1/3", "2/3"), INSIDE),
        (["abs(x)+abs(y)=1", "y<=1"], ("-1/3", "4/3"), EXTRANEOUS),
        (["y=sqrt(1-x^2)"], ("3/5", "-4/5"), EXTRANEOUS),
        (["y=sqrt(1-x^2)", "x>=0", "x<=1/2"], ("3/5", "4/5"), 2),
        (["x^(2/3)+y^(2/3)=1"], ("-27/125", "-64/125"), INSIDE),
        (["x^2+y^2=1", "y>=0", "sqrt(x)<=5"], ("-3/5", "4/5"), 2),
        (["x^2+y^2=1", "cbrt(x)<=0", "1/y>=1"], ("-3/5", "4/5"), INSIDE),
        (["x^2+y^2=1", "abs(x)+x<=0"], ("-3/5", "4/5"), INSIDE),
    ],
)
def test_verdicts(texts, point, verdict):
    region = read(*texts)[2]
    assert precisely(lambda: region.verdict([flint.arb(flint.fmpq(x)) for x in point])) == verdict


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("abs(x)+abs(y)=abs(x+y)", "holds everywhere"),
        ("(x^3 + y)^(1/31) + abs(y)^(1/29) = 1", "degree above"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
