"""Text that the grammar would take, but that was probably meant otherwise."""

import re
from collections.abc import Iterator, Sequence

from .functions import PI_NAMES, callable_named
from .source import Source
from .tokens import BRACKETS, FACTORS, RELATIONS, Token, outermost

_OPERAND_ENDS = ("number", "name", "superscript", *BRACKETS.values())
_TAG = r"(?:\(\s*(?:(?:[A-Z]\.?)?\d+(?:[.\-–]\d+)*(?P<part>[a-f])?|(?P<item>[a-d]|i{1,3}|iv))\s*\)|\[\d+\])"
_LAST_TAG = re.compile(_TAG + r"\Z")
_FIRST_TAG = re.compile(_TAG + r"(?=\s+(?:[\w(\\|√]|-\S))")
_LONGEST_TAG = 20  # characters
_NUMBERED_LINES = re.compile(r"^[^\S\n]*(1\.)[^\S\n].*\n\s*2\.[^\S\n]", re.M)
_NUMBERED = "this looks like an equation's number: leave it out, or write * for a product"


def check_numbering(source: Source, tokens: Sequence[Token], alone: bool = True) -> None:
    """An equation's number, pasted with it, would pass for a factor or, if `alone`, for an equation."""
    if len(tokens) < 2:
        return
    start, stop = tokens[0].start, tokens[-2].stop
    if _FIRST_TAG.match(source.text, start, stop):
        raise source.error(start, _NUMBERED)
    tag = _LAST_TAG.search(source.text, max(start, stop - _LONGEST_TAG), stop)
    if tag is None:
        return
    before = [token for token in tokens[:-1] if token.start < tag.start()]
    if before:
        last = before[-1]
        function = before[-4] if last.kind == "]" and len(before) >= 4 else last  # the log of log[10]
        # x(3) is one token, and 4(3a) a product.
        joined = last.stop > tag.start() or (last.stop == tag.start() and (tag["part"] or tag["item"]))
        if joined or callable_named(function.text) or last.kind not in _OPERAND_ENDS:
            return
    if before or alone:
        raise source.error(tag.start(), _NUMBERED)


def check_numbered_lines(source: Source) -> None:
    """Alone, "2. x" is how Mathematica writes a product."""
    if found := _NUMBERED_LINES.search(source.text):
        raise source.error(found.start(1), _NUMBERED)


def check_juxtaposed(source: Source, tokens: Sequence[Token], index: int) -> None:
    """Of a factor that follows another with no * between: Maple's y(x), and a mixed number."""
    before, ahead = tokens[index - 1], tokens[index : index + 7]
    kinds = [token.kind for token in ahead]
    lone = kinds[:3] in (["(", "name", ")"], ["[", "name", "]"]) and before.stop == ahead[0].start
    if lone and before.kind == "name" and before.text not in PI_NAMES:
        raise source.error(before.start, f"'{before.text}' is no function: a product needs *")
    mixed = kinds[:3] == ["frac", "number", "number"] or kinds == ["frac", *["{", "number", "}"] * 2]
    if mixed and before.kind == "number" and tokens[index - 2].kind != "^":
        raise source.error(ahead[0].start, "write + before this fraction, or * for a product")


def check_new_line(source: Source, above: Sequence[Token], line: Sequence[Token]) -> None:
    """A line that begins with a sign may continue the one above."""
    sign = line[0]
    advice = f"to continue an equation, put the {sign.kind} at the end of the line above"
    if sign.kind == "+":
        raise source.error(sign.start, advice)
    if sign.kind != "-" or all(any(t.kind in RELATIONS for t in tokens) for tokens in (above, line)):
        return
    first, second = (t.start - source.text.rfind("\n", 0, t.start) for t in (above[0], sign))
    if second > first or source.text[sign.stop : sign.stop + 1].isspace():
        raise source.error(sign.start, f"{advice}; to begin a new one, end that line with ';'")


def spaced_factor(tokens: Sequence[Token]) -> Token | None:
    """The first factor, outside brackets, that only a space parts from the one before."""
    return next((tokens[index] for index in _after_spaces(tokens) if tokens[index].kind in FACTORS), None)


def spaced_sign(tokens: Sequence[Token]) -> Token | None:
    """The minus of [a -b], which begins an item in MATLAB and Julia."""
    pairs = (tokens[index : index + 2] for index in _after_spaces(tokens[:-1]))
    return next((sign for sign, after in pairs if sign.kind in ("+", "-") and sign.stop == after.start), None)


def _after_spaces(tokens: Sequence[Token]) -> Iterator[int]:
    for index in outermost(tokens):
        before = tokens[index - 1]
        if index and before.kind in _OPERAND_ENDS and before.stop < tokens[index].start:
            yield index
