"""Polynomials as plain data, the form in which engines and evaluators take them."""

from collections.abc import Mapping
from fractions import Fraction

# A real polynomial: exponents -> coefficient. Coefficients are of order one, and good to 40 digits.
Terms = Mapping[tuple[int, ...], Fraction]
