"""From whatever the user has in hand to equations and formulas."""

import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import sympy

from ..errors import InputError
from . import doubts, names, plain, values
from .classic import is_classic, read_classic
from .declarations import without_declarations
from .equations import Equations
from .files import read_text
from .parameters import Parameters, read_parameters
from .parser import Parser
from .printing import to_text
from .source import Source
from .system import read_system
from .tokens import Dialect, tokenize
from .values import BoundedArithmetic, Value

type Variables = str | Iterable[str | sympy.Symbol] | None

# A prefix that only paths have, a suffix such as .txt, or words with slashes between them.
_PATH = re.compile(
    r"(?:/|\.{1,2}[/\\]|~|[A-Za-z]:[/\\])[^\n]*"
    r"|[\w\-./\\ ]*\.(?![eE]\d|pi$)[A-Za-z]\w+"
    r"|(?:[\w\-.]+[/\\])*(?:input[\w\-]*)?"
    r"|[A-Za-z_]{3,}[\w\-.]*(?:[/\\][A-Za-z_][\w\-.]*)+"
)
_WORD = re.compile(r"[A-Za-z]{3}\w*")  # as the only equation, it would describe no closed shape
_LONGEST_PATH = 4096


def read_equations(
    source: object,
    variables: Variables = None,
    parameters: Parameters = None,
) -> Equations:
    """Read text, SymPy expressions and relations, a list of either, or a plain or Bertini classic file."""
    return _read(source, variables, read_parameters(parameters))


def read_complex(
    source: object,
    variables: Variables,
    parameters: Parameters,
) -> Equations:
    """Unless I names a variable or a parameter, it is the imaginary unit, which stays a symbol."""
    given = read_parameters(parameters)
    if "I" in given or (variables is not None and "I" in (variables := names.declared(variables))):
        return _read(source, variables, given)
    unit = values.variable("I")
    items = [
        own.xreplace({sympy.I: unit.expression}) if isinstance(own, sympy.Basic) else own
        for own in _items(source)
    ]
    return _read(items, variables, given | {"I": unit})


def read_family(source: object, variables: Variables, parameters: Parameters, free: str) -> Equations | None:
    """With one parameter as a last variable. None if the text then means no algebraic shape."""
    try:
        system = _read(source, variables, read_parameters(parameters, free))
    except InputError:
        return None
    system = replace(system, variables=(*system.variables, free))
    return system if system.is_algebraic else None


def texts_of(source: object) -> list[str]:
    """What `read_equations` reads to the same effect, with no file and no SymPy."""
    return [_source(item, set()).text for item in _items(source)]


def mentioned(text: str, dialect: Dialect, known: Collection[str]) -> set[str]:
    """Which of the known names occur in the text."""
    source = Source(text)
    if dialect == "plain":
        source = without_declarations(source)[0]
        dialect = "classic" if is_classic(source) else dialect
    try:
        words = {token.text for token in tokenize(source, dialect, known) if token.kind == "name"}
    except InputError:
        if dialect == "formula":
            raise
        words = {name for name in known if name in text}  # a reader may pass over what has no tokens
    return {name for name in known if names.spelling(name) in map(names.spelling, words)}


def _read(source: object, variables: Variables, given: Mapping[str, Value]) -> Equations:
    declared = None if variables is None else names.declared(variables)
    symbols: set[str] = set()
    sources = [_source(item, symbols) for item in _items(source)]
    for k, text in enumerate(sources):
        sources[k], ring = without_declarations(text)
        declared = ring if declared is None else declared
    for name in declared or ():
        if name in given:
            raise InputError(f"'{name}' cannot be both a variable and a parameter")
    if any(map(is_classic, sources)):
        return _with_classic(sources, declared, given)
    known = {*(declared or ()), *given, *symbols}
    statements = [statement for text in sources for statement in plain.statements(text, known)]
    if not statements:
        raise InputError("there is no equation" + "".join(f" in {s.name}" for s in sources[:1] if s.name))
    if len(statements) == 1 and not symbols and not sources[0].name and _WORD.fullmatch(sources[0].text):
        raise InputError(f"no such file: {sources[0].text}")
    if declared is None:
        declared = next((statement.variables for statement in statements if statement.variables), None)
    return read_system(statements, declared, symbols, given)


def parse_formula(text: str, variables: Sequence[str], parameters: Parameters = None) -> sympy.Expr:
    """Read a real function of the variables; with none, a constant. Parameters give way to their values."""
    source = Source(text)
    given = read_parameters(parameters)
    scope = given | {name: values.variable(name) for name in variables}
    _, tokens, _, arguments, _ = plain.headed(source, tokenize(source, "formula", scope))
    if not set(arguments) <= set(variables):
        raise source.error(0, f"the arguments must be among the variables: {', '.join(variables)}")
    for token in tokens:
        if token.text in given and token.text in variables:
            raise source.error(token.start, f"'{token.text}' is both a variable and a parameter")
    doubts.check_numbering(source, tokens, alone=False)
    value = Parser(source, tokens, scope, BoundedArithmetic(algebraic=False)).expression()
    if not value.variables and abs(value.number) > sys.float_info.max:
        raise source.error(0, f"this number is too large: doubles end near {sys.float_info.max:.1e}")
    expression = value.expression
    if expression.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo):
        raise source.error(0, "this formula is complex or infinite, and only real values are accepted")
    return expression


def _with_classic(
    sources: Sequence[Source], declared: tuple[str, ...] | None, given: Mapping[str, Value]
) -> Equations:
    """A classic file holds all the equations. Inequalities, which it cannot hold, may stand beside it."""
    file = next(filter(is_classic, sources))
    equations = read_classic(file, given=given)
    if declared is not None and sorted(declared) != sorted(equations.variables):
        raise InputError(f"the file's variables are {', '.join(equations.variables)}: list just these")
    equations = replace(equations, variables=declared or equations.variables)
    others = [text for text in sources if text is not file]
    if not others:
        return equations
    if not any(map(is_classic, others)):
        given = read_parameters(equations.parameters)
        statements = [s for text in others for s in plain.statements(text, {*equations.variables, *given})]
        cuts = read_system(statements, equations.variables, (), given)
        if not cuts.expressions:
            return equations.cut_by(cuts)
    raise InputError("a Bertini input file can be combined with inequalities, but not with other equations")


def _items(source: object) -> list[object]:
    if isinstance(source, sympy.And):
        return list(source.args)
    if isinstance(source, list | tuple | sympy.MatrixBase | sympy.Tuple):
        return [part for item in source for part in (item.args if isinstance(item, sympy.And) else [item])]
    return [source]


def _source(item: object, symbols: set[str]) -> Source:
    """SymPy input goes through its text, and so meets the same checks. Its names join `symbols`."""
    if isinstance(item, os.PathLike) or (isinstance(item, str) and _is_path(item)):
        path = os.fsdecode(item)
        return Source(read_text(Path(os.path.expanduser(path))), path)
    if isinstance(item, str):
        return Source(item)
    if isinstance(item, sympy.Poly):
        item = item.as_expr()
    if item is sympy.true:  # what SymPy makes of x**2 >= 0 for a real x; it keeps its number
        return Source("1 >= 0")
    if item is sympy.false:
        raise InputError("SymPy has found that one of the equations or inequalities never holds")
    if not isinstance(item, sympy.Expr | sympy.Rel | sympy.Or | sympy.Not):
        raise InputError(f"an equation must be text, a SymPy expression or a path, not {type(item).__name__}")
    try:
        symbols.update(names.declared(sorted({str(getattr(s, "name", s)) for s in item.free_symbols})))
        return Source(to_text(item).replace(" == ", " = "))
    except RecursionError:
        raise InputError("the expression is nested too deeply") from None


def _is_path(text: str) -> bool:
    if not 0 < len(text) < _LONGEST_PATH or "\n" in text or "\0" in text:
        return False
    return os.path.isfile(text) or _PATH.fullmatch(text) is not None
