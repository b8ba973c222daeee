"""Equations and formulas as people write them. Nothing that is read here is ever executed."""

from . import names
from .equations import Equations
from .reading import parse_formula, read_equations
from .tokens import split_list

__all__ = ["Equations", "names", "parse_formula", "read_equations", "split_list"]
