"""Functions of the direction from a centre, such as sin(theta)^2 cos(2 phi) in spherical angles.

On the axis their angles are not smooth, and at the centre their quotients have no bound. Written as a form
over a power of the radius, with its largest value beside it, neither troubles interval arithmetic.
"""

import math

import numpy as np
import sympy

ANGLES = sympy.acos, sympy.asin, sympy.atan2, sympy.atan
MOST_TURNS = 16  # multiple of an angle: the terms of a higher one cancel to more than five digits
APART = 0.3  # radians from the nearest sample, times the degree of the form


class Bounded(sympy.Function):
    """Its first argument, which is known to be no larger than the second."""


def of_direction(node: sympy.Expr) -> sympy.Expr | None:
    """None unless it is a polynomial in the unit vector from some centre, in three variables."""
    axes = sorted(node.free_symbols, key=str)
    if len(axes) != 3 or node.is_Add or node.is_polynomial() or not _is_angular(node):
        return None
    try:
        expanded = sympy.expand_trig(node).replace(_is_root, lambda root: _split(root, axes))
        above, below = sympy.fraction(sympy.factor(sympy.together(expanded)))
        constant, power = below.as_independent(*axes, as_Add=False)
        square, exponent = power.as_base_exp()
        form, quadric = sympy.Poly(above / constant, *axes), sympy.Poly(square, *axes)
    except sympy.PolynomialError, ArithmeticError:
        return None
    metric, degree = _homogenized(quadric)[:3, :3], form.total_degree()
    if quadric.total_degree() != 2 or degree != 2 * exponent or not metric.is_positive_definite:
        return None
    centre = metric.solve(-_homogenized(quadric)[:3, 3])
    form_there, quadric_there = (own.shift_list(list(centre)) for own in (form, quadric))
    if not (form_there.is_homogeneous and quadric_there.is_homogeneous):
        return None
    return Bounded(form.as_expr() / quadric.as_expr() ** exponent, _largest(form_there, metric))


def polar_angle(node: sympy.Expr) -> sympy.Expr | None:
    """acos(z / r) as an arctangent. Beside the axis, intervals cannot tell its argument from 1."""
    if not isinstance(node, sympy.acos | sympy.asin) or len(axes := sorted(node.free_symbols, key=str)) != 3:
        return None
    try:
        height, radius = sympy.fraction(sympy.together(node.args[0]))
        constant, root = radius.as_independent(*axes, as_Add=False)
        if not (_is_root(root) and constant > 0 and height.is_polynomial()):
            return None
        distance = _split(sympy.Pow(radius**2 - height**2, sympy.S.Half, evaluate=False), axes)
    except sympy.PolynomialError, ArithmeticError:
        return None
    return sympy.atan2(*(distance, height)[:: 1 if isinstance(node, sympy.acos) else -1], evaluate=False)


def _is_angular(node: sympy.Expr) -> bool:
    """Whether its only functions are sines and cosines of low multiples of angles."""
    waves = (sympy.sin, sympy.cos)
    if not all(isinstance(own, (*waves, *ANGLES)) or own.is_number for own in node.atoms(sympy.Function)):
        return False
    terms = (term for wave in node.atoms(*waves) for term in sympy.Add.make_args(wave.args[0]))
    multiples = (term.as_coeff_Mul() for term in terms if not term.is_number)
    return all(isinstance(angle, ANGLES) and k.is_Integer and abs(k) <= MOST_TURNS for k, angle in multiples)


def _is_root(node: sympy.Expr) -> bool:
    return node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and not node.is_number


def _split(root: sympy.Expr, axes: list[sympy.Symbol]) -> sympy.Expr:
    """As a product of roots of quadrics that are nowhere negative, which can then cancel."""
    constant, factors = sympy.factor(root.base).as_independent(*axes, as_Add=False)
    powers = [own.as_base_exp() for own in sympy.Mul.make_args(factors)]
    for quadric in (sympy.Poly(base, *axes) for base, _ in powers):
        if quadric.total_degree() != 2 or not _homogenized(quadric).is_positive_semidefinite:
            raise ArithmeticError
    if not constant > 0:
        raise ArithmeticError
    return constant**root.exp * sympy.Mul(*(base ** (power * root.exp) for base, power in powers))


def _homogenized(quadric: sympy.Poly) -> sympy.Matrix:
    """The matrix of its terms up to degree 2, with the constant last."""
    matrix = sympy.zeros(4)
    for powers, coefficient in quadric.terms():
        if sum(powers) <= 2:
            i, j = np.repeat(range(4), [*powers, 2 - sum(powers)]).tolist()
            matrix[i, j] += coefficient / 2
            matrix[j, i] += coefficient / 2
    return matrix


def _largest(form: sympy.Poly, metric: sympy.Matrix) -> sympy.Rational:
    """On the metric's unit sphere. From its peak it falls no faster than a cosine, by Riesz's lemma."""
    count = math.ceil(np.pi * form.total_degree() / APART / np.sqrt(2)) + 1
    theta, phi = np.meshgrid(np.linspace(0, np.pi, count), np.linspace(0, 2 * np.pi, 2 * count))
    units = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]).reshape(3, -1)
    x, y, z = np.linalg.solve(np.linalg.cholesky(np.array(metric, float)).T, units)
    values = sum(float(c) * x**i * y**j * z**k for (i, j, k), c in form.terms())
    return sympy.Rational(float(np.abs(values).max() / np.cos(APART)))
