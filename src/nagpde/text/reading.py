"""From whatever the user has in hand to equations and formulas."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy

from ..errors import InputError
from . import names, plain, values
from .classic import is_classic, read_classic
from .equations import Equations
from .files import read_text
from .parser import Parser
from .printing import to_text
from .source import Source
from .tokens import tokenize

# A prefix that only paths have, a suffix such as .txt, or words with slashes between them.
_PATH = re.compile(
    r"(?:/|\.{1,2}[/\\]|~|[A-Za-z]:[/\\])[^\n]*"
    r"|[\w\-./\\ ]*\.(?![eE]\d)[A-Za-z]\w+"
    r"|(?:[\w\-.]+[/\\])*(?:input[\w\-]*)?"
    r"|[A-Za-z_]{3,}[\w\-.]*(?:[/\\][A-Za-z_][\w\-.]*)+"
)
_WORD = re.compile(r"[A-Za-z]{3}\w*")  # as the only equation, it would describe no closed shape
_LONGEST_PATH = 4096


def read_equations(source: Any, variables: str | Iterable[str | sympy.Symbol] | None = None) -> Equations:
    """Read text, SymPy expressions, a list of either, or a plain or Bertini classic file."""
    declared = None if variables is None else names.declared(variables)
    items = list(source) if isinstance(source, list | tuple | sympy.MatrixBase | sympy.Tuple) else [source]
    symbols: set[str] = set()
    sources = [_source(item, symbols) for item in items]
    if any(map(is_classic, sources)):
        if len(sources) > 1:
            raise InputError("a Bertini input file cannot be combined with other equations")
        equations = read_classic(sources[0])
        if declared is not None and sorted(declared) != sorted(equations.variables):
            raise InputError(f"the file's variables are {', '.join(equations.variables)}: list just these")
        return replace(equations, variables=declared or equations.variables)

    statements = [(text, tokens) for text in sources for tokens in plain.statements(text)]
    if not statements:
        raise InputError("there is no equation" + "".join(f" in {s.name}" for s in sources[:1] if s.name))
    if len(statements) == 1 and not symbols and not sources[0].name and _WORD.fullmatch(sources[0].text):
        raise InputError(f"no such file: {sources[0].text}")
    if declared is None:
        declared = names.occurring(statements, symbols)
    elif not symbols <= set(declared):
        raise InputError(f"the list of variables lacks {', '.join(sorted(symbols - set(declared)))}")
    scope = {name: values.variable(name) for name in declared}
    expressions = [
        Parser(*statement, scope, polynomial=True).equation().expression for statement in statements
    ]
    if not declared:
        raise InputError("the equations have no variables")
    return Equations(declared, tuple(expressions))


def parse_formula(text: str, variables: Sequence[str]) -> sympy.Expr:
    """Read a real function of the variables; with none, a constant."""
    source = Source(text)
    scope = {name: values.variable(name) for name in variables}
    expression = Parser(source, tokenize(source, "formula"), scope, polynomial=False).expression().expression
    if expression.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo):
        raise source.error(0, "this formula is complex or infinite, and only real values are accepted")
    return expression


def _source(item: Any, symbols: set[str]) -> Source:
    """SymPy input goes through its text, and so meets the same checks. Its names join `symbols`."""
    if isinstance(item, os.PathLike) or (isinstance(item, str) and _is_path(item)):
        path = os.fsdecode(item)
        return Source(read_text(Path(os.path.expanduser(path))), path)
    if isinstance(item, str):
        return Source(item)
    if isinstance(item, sympy.Poly):
        item = item.as_expr()
    if not isinstance(item, sympy.Expr | sympy.Equality):
        raise InputError(f"an equation must be text, a SymPy expression or a path, not {type(item).__name__}")
    try:
        symbols.update(names.declared(sorted({str(getattr(s, "name", s)) for s in item.free_symbols})))
        return Source(" = ".join(map(to_text, item.args if isinstance(item, sympy.Equality) else [item])))
    except RecursionError:
        raise InputError("the expression is nested too deeply") from None


def _is_path(text: str) -> bool:
    if not 0 < len(text) < _LONGEST_PATH or "\n" in text:
        return False
    return os.path.isfile(text) or _PATH.fullmatch(text) is not None
