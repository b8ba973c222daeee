"""Cut text into numbers, names and operators."""

import re
import unicodedata
from typing import Literal, NamedTuple

from .source import Source


class Token(NamedTuple):
    kind: str  # "number", "name", "superscript", "newline", "end", or the operator itself
    text: str
    start: int
    stop: int


BRACKETS = {"(": ")", "[": "]", "{": "}"}

# One character for one, so that positions still fit the user's text.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("ˆ", "^")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u2061\u2062", " ")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")
_FRACTIONS = "¼½¾⅐⅑⅒⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
_LETTER = rf"[^\W\d_{_SUPERSCRIPTS}{_FRACTIONS}₀-₉πⁿ]"
_NAME = rf"π|{_LETTER}(?:_\{{[0-9A-Za-z]+\}}|{_LETTER}|[0-9_₀-₉])*"
_SKIPPED = {
    "formula": r"\s+",
    "plain": r"[^\S\n]+|#.*|(?<![^\s;])%.*|(?<![^\n])//.*|(?:\.\.\.|\\)[^\S\n]*\n",
    "classic": r"\s+|[%#].*|\.\.\.",
}
_PATTERNS = {
    dialect: re.compile(
        rf"(?P<skip>{skipped})|(?P<newline>\n)"
        r"|(?P<number>(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:(?:[eE]|\*\^)[-+]?[0-9]+)?)"
        rf"|(?P<name>{_NAME})|(?P<superscript>⁻?[{_SUPERSCRIPTS}]+)"
        r"|(?P<operator>\*\*|==|[-+*/^()\[\]{},;=√])|(?P<other>.)"
    )
    for dialect, skipped in _SKIPPED.items()
}
_HINTS = (
    dict.fromkeys("<>≤≥≠", "only equations are accepted, not inequalities")
    | dict.fromkeys("\"'“”‘’", "leave out quotation marks")
    | dict.fromkeys(_FRACTIONS, "write a fraction as 1/2")
    | {
        "|": "write |x| as abs(x)",
        "\\": "LaTeX commands are not read; write 1/2, sqrt(2) and pi",
        "\ufffd": "save the file as UTF-8",
    }
)


def tokenize(
    source: Source, dialect: Literal["formula", "plain", "classic"], start: int = 0, stop: int | None = None
) -> list[Token]:
    """The tokens of a stretch of the source. The last is of kind "end"."""
    text = source.text.translate(_LOOKALIKES)
    tokens = []
    for match in _PATTERNS[dialect].finditer(text, start, len(text) if stop is None else stop):
        kind, word = str(match.lastgroup), match.group()
        if kind == "skip":
            continue
        if kind == "other":
            hint = f": {_HINTS[word]}" if word in _HINTS else ""
            raise source.error(match.start(), f"unexpected character {word!r}{hint}")
        if kind == "operator":
            kind = {"**": "^", "==": "="}.get(word, word)
        elif kind == "name":
            word = _plain_name(word)
        elif kind == "superscript":
            word = word.translate(_RAISED)
        tokens.append(Token(kind, word, match.start(), match.end()))
    last = tokens[-1].stop if tokens else start
    return [*tokens, Token("end", "", last, last)]


def as_name(text: str) -> str | None:
    """The name that the text spells, if it is one."""
    return _plain_name(text) if re.fullmatch(_NAME, text) else None


def _plain_name(word: str) -> str:
    return unicodedata.normalize("NFKC", word).replace("{", "").replace("}", "")
