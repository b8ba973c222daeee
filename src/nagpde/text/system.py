"""From plain statements to equations, inequalities and parameters."""

import re
from collections.abc import Collection, Mapping, Sequence

import sympy

from ..errors import InputError, warn
from . import names, values
from .equations import Equations
from .functions import callable_named, is_reserved
from .logic import Atom, clauses, joined, united
from .parameters import parameter_texts
from .parser import Parser
from .plain import Statement
from .printing import to_text
from .regions import Relations
from .tokens import BRACKETS, RELATIONS, Token
from .values import BoundedArithmetic, Value

_COORDINATE = re.compile(r"[u-zX-Z]_?\d*")  # z = 0 is a plane, and earns no warning


def read_system(
    statements: Sequence[Statement],
    declared: tuple[str, ...] | None,
    symbols: Collection[str],
    given: Mapping[str, Value],
) -> Equations:
    """`symbols` are names that came as SymPy's, and `given` the parameters, which override definitions."""
    statements = _labelled(statements, declared, given)
    used = {token.text for s in statements for token in s.tokens if token.kind == "name"}
    defined = {*given, *(s.label.text for s in statements if s.label)}
    if declared is None:
        certain = {*symbols, *(name for s in statements for name in s.arguments)} - defined
        variables = names.occurring([(s.source, s.tokens) for s in statements], certain, defined)
    elif missing := sorted(set(symbols) - defined - set(declared)):
        raise InputError(f"the list of variables lacks {', '.join(missing)}")
    else:
        variables = declared
    scope = {name: values.variable(name) for name in variables} | dict(given)
    arithmetic = BoundedArithmetic(algebraic=True, smooth=True)
    # Definitions come first, as a paper's "where R = 2" follows its equation.
    rest = [s for s in statements if not _defines(s, scope, arithmetic, given, used)]
    relations = Relations(scope, arithmetic)
    found = [relations.read(s.source, s.tokens) for s in rest]
    if not found:
        raise InputError("there is no equation, only definitions")
    if not variables:
        raise InputError("the equations have no variables")
    if declared is None:
        _warn_of_constants(rest, variables)
    equations, inequalities = tuple(relations.equations), tuple(relations.inequalities)
    logic = joined("and", found)
    is_plain = all(isinstance(clause, Atom) and clause.relation != ">" for clause in clauses(logic))
    domains = lost_domains(arithmetic, (*equations, *inequalities))
    if domains and any(united(logic)):
        raise InputError(
            f"the root of {to_text(domains[0])} cancels, so its domain would cut every part of the union: "
            "leave the root out, and state the domain as an inequality"
        )
    texts, strict = parameter_texts(scope), frozenset(relations.strict)
    read = Equations(variables, equations, {}, inequalities, texts, None if is_plain else logic, strict)
    return read.cut_by(Equations(variables, (), inequalities=domains))


def lost_domains(arithmetic: BoundedArithmetic, expressions: Sequence[sympy.Expr]) -> tuple[sympy.Expr, ...]:
    """Radicands whose root cancelled: sqrt(x)^2 is x, but only where x >= 0."""
    if not arithmetic.radicands:
        return ()
    kept = {*expressions, *(radicand for e in expressions for radicand in values.even_radicands(e))}
    return tuple(
        radicand
        for radicand in dict.fromkeys(arithmetic.radicands)
        if radicand not in kept
        and not radicand.xreplace({s: sympy.Dummy(real=True) for s in radicand.free_symbols}).is_nonnegative
    )


def _labelled(
    statements: Sequence[Statement], declared: Collection[str] | None, given: Collection[str]
) -> list[Statement]:
    """Makes a label of the R in `R = 2` where it is no variable, and a bare f of each later f(x, y)."""
    found: list[Statement] = []
    labels: dict[str, Statement] = {}
    constants = {*given}
    for statement in statements:
        source, tokens, label, arguments, _ = statement
        if label and label.text in labels and arguments == labels[label.text].arguments != ():
            equals = Token("=", "=", tokens[0].start, tokens[0].start)  # f(x, y) = 1, after f's definition
            statement = Statement(source, [label, equals, *tokens])
        elif label is None and tokens[0].kind == "name" and tokens[1].text == "=":
            name = tokens[0].text
            known = declared is None or names.spelling(name) in map(names.spelling, declared)
            if name in constants:
                defines = _only(tokens[2:], constants)
            else:
                defines = not known and name not in labels and not is_reserved(name)
            if defines:
                statement = Statement(source, tokens[2:], tokens[0])
        if label := statement.label:
            if label.text in labels:
                raise source.error(label.start, f"'{label.text}' is defined twice")
            if is_reserved(label.text) or label.text in (declared or ()):
                raise source.error(
                    label.start, f"'{label.text}' is a variable or a constant: it cannot be defined"
                )
            labels[label.text] = statement
            if _only(statement.tokens, constants):
                constants.add(label.text)
        found.append(statement)
    return [s._replace(tokens=_without_arguments(s, labels)) for s in found]


def _without_arguments(statement: Statement, labels: Mapping[str, Statement]) -> list[Token]:
    tokens = list(statement.tokens)
    for index in reversed(range(len(tokens) - 1)):
        name = tokens[index].text
        arguments = labels[name].arguments if name in labels else ()
        if arguments and tokens[index + 1].kind in BRACKETS:
            stop = index + 2 * len(arguments) + 2
            written = "".join(token.text for token in tokens[index + 1 : stop])
            if written not in (f"({','.join(arguments)})", f"[{','.join(arguments)}]"):
                raise statement.source.error(
                    tokens[index].start, f"{name} can be used only as {name}({', '.join(arguments)})"
                )
            del tokens[index + 1 : stop]
    return tokens


def _defines(
    statement: Statement,
    scope: dict[str, Value],
    arithmetic: BoundedArithmetic,
    given: Collection[str],
    used: Collection[str],
) -> bool:
    """Enters a definition in the scope. A label that nothing refers to only names an equation."""
    source, tokens, label, arguments, _ = statement
    if label is None:
        return False
    # Where the variables are listed, `z = ...` is as likely to lack its z among them as to be a label.
    doubtful = source.text[label.stop : tokens[0].start].strip() == "=" and not names.LABEL.fullmatch(
        label.text
    )
    unlisted = f"'{label.text}' is not among the variables"
    if any(token.kind in RELATIONS for token in tokens):
        if doubtful:
            raise source.error(label.start, unlisted)
        return False
    if label.text in given:
        return True
    value = Parser(source, tokens, scope, arithmetic).expression()
    if arguments and not value.variables:
        raise source.error(label.start, f"the function '{label.text}' is never written out")
    if label.text not in used and value.variables:
        if doubtful:
            raise source.error(label.start, f"{unlisted}. If it is a label, write '{label.text} :='")
        return False
    if label.text not in used and doubtful and _COORDINATE.fullmatch(label.text):
        source.warn(label.start, f"{unlisted}, so this line defines a parameter and is no equation")
    scope[label.text] = value
    return True


def _only(tokens: Sequence[Token], known: Collection[str]) -> bool:
    """Whether the tokens name nothing but functions, constants and what is `known`."""
    words = [token.text for token in tokens if token.kind == "name"]
    return all(word in known or is_reserved(word) or callable_named(word) for word in words)


def _warn_of_constants(statements: Sequence[Statement], variables: Collection[str]) -> None:
    fixed: dict[str, str] = {}
    for source, tokens, *_ in statements:
        name = tokens[0].text
        others = {token.text for token in tokens[2:]} & set(variables) - set(fixed)
        if name in variables and tokens[1].kind == "=" and not others and not _COORDINATE.fullmatch(name):
            fixed[name] = "".join(source.text[tokens[2].start : tokens[-2].stop].split())
    if fixed:
        options = " ".join(f"`param` {name}={value}" for name, value in fixed.items())
        subject = "is taken for a coordinate" if len(fixed) == 1 else "are taken for coordinates"
        warn(
            f"{', '.join(fixed)} {subject}. For constants, give {options}, "
            "or list the variables with `variables`"
        )
