"""Equations and formulas as people write them. Nothing that is read here is ever executed."""

from .equations import Equations
from .reading import parse_formula, read_equations

__all__ = ["Equations", "parse_formula", "read_equations"]
