"""Text with one equation a line, cut into statements."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ..limits import MAX_NESTING
from .functions import callable_named
from .names import LABEL
from .parser import spaced_product
from .source import Source
from .tokens import BRACKETS, RELATIONS, Token, outermost, tokenize

_CONTINUES = ("+", "-", "*", "/", "^", ":=", "->", *RELATIONS)
_OPERAND_ENDS = ("number", "name", "superscript", "|", *BRACKETS.values())
_TAG = r"(?:\(\s*(?:[A-Z]\.?)?\d+(?:[.\-–]\d+)*(?P<letter>[a-f])?\s*\)|\[\d+\])"
_LAST_TAG = re.compile(_TAG + r"\Z")
_FIRST_TAG = re.compile(_TAG + r"(?=\s+(?:[\w(\\|√]|-\S))")
_LONGEST_TAG = 20  # characters
# Headers, with a letter for each token: n is a name, and other kinds stand for themselves.
_ARGUMENTS = r"[(\[]n(?:,n)*[)\]]"
_HEADER = re.compile(
    rf"(?P<label>n(?:{_ARGUMENTS})?(?::=|:)|n[(\[]n(?:,n)+[)\]]=|n=(?=@|{_ARGUMENTS}->))?"
    rf"(?P<function>@{_ARGUMENTS}|{_ARGUMENTS}->)?"
)
_LONGEST_HEADER = 120  # tokens


class Statement(NamedTuple):
    source: Source
    tokens: list[Token]  # closed by its separator
    label: Token | None = None  # the f of f := ... or f(x, y) = ...
    arguments: tuple[str, ...] = ()


def statements(source: Source, known: Collection[str]) -> list[Statement]:
    return list(_statements(source, _without_alignment(tokenize(source, "plain", known)), 0))


def headed(source: Source, tokens: list[Token]) -> Statement:
    """Takes off `f :=`, `f(x, y) =`, `f = @(x, y)`, `f := (x, y) ->` and the like."""
    signs = ["n" if token.kind == "name" else token.kind for token in tokens[:_LONGEST_HEADER]]
    match = _HEADER.match("".join(sign if len(sign) <= 2 and sign != "or" else "?" for sign in signs))
    length = 0
    while match and len("".join(signs[:length])) < match.end():
        length += 1
    if not match or not length or (match["label"] and callable_named(tokens[0].text)):
        return Statement(source, tokens)
    names = [token for token in tokens[:length] if token.kind == "name"]
    label = names.pop(0) if match["label"] else None
    return Statement(source, tokens[length:], label, tuple(name.text.rstrip("_") for name in names))


def check_numbering(source: Source, tokens: Sequence[Token], alone: bool = True) -> None:
    """An equation's number, pasted with it, would pass for a factor or, if `alone`, for an equation."""
    if len(tokens) < 2:
        return
    start, stop = tokens[0].start, tokens[-2].stop
    tag = _FIRST_TAG.match(source.text, start, stop)
    if tag is None and (tag := _LAST_TAG.search(source.text, max(start, stop - _LONGEST_TAG), stop)):
        before = [token for token in tokens[:-1] if token.start < tag.start()]
        if not before and not alone:
            return
        if before:
            last = before[-1]
            is_argument = (
                last.kind == "name" and callable_named(last.text) or last.kind == "]" and _indexed(before)
            )
            is_factor = last.stop > tag.start() or (tag["letter"] and last.stop == tag.start())
            if last.kind not in _OPERAND_ENDS or is_argument or is_factor:
                return
    if tag:
        raise source.error(
            tag.start(), "this looks like an equation's number: leave it out, or write * for a product"
        )


def _indexed(tokens: Sequence[Token]) -> bool:
    """Whether the tokens end as log[10] does."""
    return len(tokens) >= 4 and tokens[-4].text in ("log", "root")


def _without_alignment(tokens: list[Token]) -> list[Token]:
    """LaTeX's & stands beside an operator, where 'and' cannot."""
    return [
        token
        for before, token, after in zip([tokens[-1], *tokens], tokens, [*tokens[1:], tokens[-1]])
        if token.text != "&" or not (before.kind in ("newline", *RELATIONS) or after.kind in RELATIONS)
    ]


def _statements(source: Source, tokens: list[Token], depth: int) -> Iterator[Statement]:
    for part in _split(source, tokens):
        statement = headed(source, part)
        body = statement.tokens
        if len(body) > 2 and body[1].kind == "=" and LABEL.fullmatch(body[0].text) and _is_list(body[2:]):
            body = body[2:]
        check_numbering(source, body)
        if depth < MAX_NESTING and _is_list(body):
            yield from _statements(source, _items(source, body), depth + 1)
        elif len(body) > 1 and body[0].text == "Eq" and _is_list(body[1:]):  # as SymPy prints an equation
            inside = [*body[2:-2], body[-1]]
            commas = [index for index in outermost(inside) if inside[index].kind == ","]
            inside = [t._replace(kind="=") if index in commas else t for index, t in enumerate(inside)]
            yield statement._replace(tokens=inside)
        else:
            yield statement


def _is_list(tokens: list[Token]) -> bool:
    """Whether one pair of brackets holds all of a statement, and more than an expression."""
    if tokens[0].kind not in BRACKETS or len(tokens) < 3 or tokens[-2].kind != BRACKETS[tokens[0].kind]:
        return False
    if len(list(outermost(tokens[:-1]))) != 2:
        return False
    inside = tokens[1:-2]
    return tokens[0].kind != "(" or any(
        inside[i].kind in (",", ";", "&", *RELATIONS) for i in outermost(inside)
    )


def _items(source: Source, tokens: list[Token]) -> list[Token]:
    """What a list holds. Without commas, MATLAB and Julia part its items by lines or spaces."""
    inside = [*tokens[1:-2], tokens[-2]._replace(kind="end")]
    kinds = {inside[index].kind for index in outermost(inside)}
    factor = None if "," in kinds else spaced_product(inside) or _spaced_sign(inside)
    if factor and (tokens[0].kind == "[" or "\n" in source.text[tokens[0].start : factor.start]):
        raise source.error(
            factor.start, "write ',' here if a new equation begins; else write * or drop the space"
        )
    return inside


def _spaced_sign(tokens: list[Token]) -> Token | None:
    """The minus of [a -b], which begins an item in MATLAB and Julia."""
    for index in outermost(tokens[:-1]):
        before, sign, after = tokens[index - 1], tokens[index], tokens[index + 1]
        apart = index and before.kind in _OPERAND_ENDS and before.stop < sign.start
        if apart and sign.kind in ("+", "-") and sign.stop == after.start:
            return sign
    return None


def _split(source: Source, tokens: list[Token]) -> list[list[Token]]:
    """The tokens of each statement, closed by its separator."""
    outer = set(outermost(tokens))
    found: list[list[Token]] = []
    current: list[Token] = []
    new_line = False
    for index, token in enumerate(tokens):
        following = tokens[min(index + 1, len(tokens) - 1)]
        if token.kind == "newline" and (index not in outer or (current and current[-1].kind in _CONTINUES)):
            continue
        separates = token.kind == "end" or (index in outer and token.kind in ("newline", ";", "&"))
        if token.kind == ":":  # Maple's quiet end of a statement
            separates = following.kind in ("newline", "end") or any(
                t.kind == ":=" for t in current[:_LONGEST_HEADER]
            )
        if token.kind == "," and index in outer:
            before = tokens[index - 1]
            separates = not (
                before.kind == following.kind == "number" and following.start == token.stop
            )  # 0,5
        if not separates:
            if token.kind == "+" and found and not current:
                raise _broken_line(source, token)
            current.append(token)
        elif current:
            if new_line and _goes_on(source, found[-1], current):
                raise _broken_line(source, current[0])
            found.append([*current, token._replace(start=current[-1].stop)])
            current, new_line = [], token.kind == "newline"
        elif token.kind != "newline":
            new_line = False
    return found


def _goes_on(source: Source, above: list[Token], line: list[Token]) -> bool:
    """Whether a line that begins with a minus is likelier to continue the line above than to stand alone."""
    if line[0].kind != "-" or all(any(t.kind in RELATIONS for t in tokens) for tokens in (above, line)):
        return False
    first, second = (t.start - source.text.rfind("\n", 0, t.start) for t in (above[0], line[0]))
    return second > first or source.text[line[0].stop : line[0].stop + 1].isspace()


def _broken_line(source: Source, sign: Token) -> Exception:
    return source.error(
        sign.start,
        f"to continue an equation, put the {sign.kind} at the end of the line above"
        + ("; to begin a new one, end that line with ';'" if sign.kind == "-" else ""),
    )
