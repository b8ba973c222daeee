"""Cut text into numbers, names and operators."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

from . import latex
from .functions import EULER_SIGN, callable_named, is_reserved
from .source import Source

Dialect = Literal["formula", "plain", "classic"]


class Token(NamedTuple):
    kind: str  # "number", "name", "superscript", "frac", "newline", "end", a keyword, or an operator
    text: str
    start: int
    stop: int


BRACKETS = {"(": ")", "[": "]", "{": "}"}
FACTORS = ("name", *BRACKETS, "√", "∛", "frac")  # what may follow a factor with no * between
RELATIONS = ("=", "!=", "<", "<=", ">", ">=")

# One character for one, so that positions still fit the user's text.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("ˆ", "^")
    | dict.fromkeys("∣", "|")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u2061\u2062", " ")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")
_FRACTIONS = "¼½¾⅐⅑⅒⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
# Raised letters would otherwise pass for plain ones, and make the name ex of eˣ.
_LETTER = rf"[^\W\d_{_SUPERSCRIPTS}{_FRACTIONS}₀-₉πⁿⁱʰ-ʸˠ-ˤᴬ-ᵡᶜᶠᶻ]"
_NAME = rf"π|{_LETTER}(?:_\{{[0-9A-Za-z]+\}}|{_LETTER}|[0-9_₀-₉])*"
_MODULE = r"(?:np|numpy|jnp|math|Math|sympy|sp|sym|mpmath|mp|torch|Base|(?:scipy\.)?special)\."
_INDEX = re.compile(r"\[\[[0-9]+\]\]|(?:\[[0-9]+(?:, ?[0-9]+)*\])+|\([0-9]+\)")
_CLASSIC_INDEX = re.compile(r"(?:\[\w+\]\w*)+")
_NUMBER = r"(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:(?:[eE]|\*\^)[-+]?[0-9]+)?"
# Bertini drops all white space before it reads, so a number may run over several lines.
_DIGITS = r"[0-9](?:\s*[0-9])*"
_WRAPPED_NUMBER = (
    rf"(?:{_DIGITS}(?:\s*\.(?!\.\.)(?:\s*{_DIGITS})?)?|\.\s*{_DIGITS})"
    rf"(?:\s*(?:[eE]|\*\^)(?:\s*[-+])?\s*{_DIGITS})?"
)
# Plain text skips comments, continuations, MATLAB's and Julia's declarations, and a full stop.
_SKIPPED = {
    "formula": r"\s+|\.(?=\()",  # Julia's sin.(x)
    "plain": r"[^\S\n]+|#.*|(?<![^\s;])%.*|(?<![^\n])//.*|\(\*(?s:.*?)\*\)|(?:\.\.\.|\\)[^\S\n]*\n"
    r"|(?<!\w)(?:syms|@var|@polyvar|@variables)(?:[^\S\n]+[A-Za-z][\w\[\]:]*,?){1,30}(?=[^\S\n]*(?:[;\n#%]|\Z))"
    r"|\.(?=\(|[^\S\n]*(?:\Z|[\n$\\]))",
    "classic": r"\s+|[%#].*|\.\.\.",
}
_OPERATORS = {
    spelling: kind
    for kind, spellings in {
        "^": "^ ** .^",
        "*": "* .*",
        "/": "/ ./ //",
        "+": "+ .+",
        "-": "- .-",
        "=": "= == .==",
        "!=": "!= ~= <> ≠",
        "<": "< .<",
        ">": "> .>",
        "<=": "<= .<= =< ≤ ⩽ ≦",
        ">=": ">= .>= ≥ ⩾ ≧",
        ":=": ":= ≔",
        "->": "-> ↦",
        "&": "& && .& ∧",
        "or": "∨",
        "not": "~ ! ¬",
        **{sign: sign for sign in "()[]{},;√∛|?:@"},
    }.items()
    for spelling in spellings.split()
}
_KEYWORDS = {"and": "&", "or": "or", "not": "not", "if": "if", "else": "else"}
_HINTS = (
    dict.fromkeys("\"'“”‘’", "leave out quotation marks")
    | dict.fromkeys(_FRACTIONS, "write a fraction as 1/2")
    | {"\ufffd": "save the file as UTF-8"}
)


@cache
def _pattern(dialect: Dialect) -> re.Pattern[str]:
    return re.compile(
        # Maxima's %pi is no comment where an operand is due.
        (r"(?<=[-+*/^(=0-9])[^\S\n]*%(?P<percent>pi|e)\b|" if dialect != "classic" else "")
        + rf"(?P<skip>{_SKIPPED[dialect]})|(?P<newline>\n)"
        + rf"|(?P<number>{_WRAPPED_NUMBER if dialect == 'classic' else _NUMBER})"
        + rf"|(?P<module>{_MODULE})?(?P<name>{_NAME})|(?P<superscript>⁻?[{_SUPERSCRIPTS}]+)"
        + rf"|(?P<operator>{'|'.join(map(re.escape, sorted(_OPERATORS, key=len, reverse=True)))})"
        + rf"|(?P<latex>{latex.COMMAND})|(?P<other>.)"
    )


def tokenize(
    source: Source, dialect: Dialect, known: Collection[str] = (), start: int = 0, stop: int | None = None
) -> list[Token]:
    """The tokens of a stretch of the source. The last is of kind "end". `known` names stay as they are."""
    text = source.text.translate(_LOOKALIKES)
    stop = len(text) if stop is None else stop
    tokens: list[Token] = []
    commands: list[re.Match[str]] = []
    position = start
    while match := _pattern(dialect).match(text, position, stop):
        kind, word, position = str(match.lastgroup), match.group(), match.end()
        if kind == "other":
            hint = f": {_HINTS[word]}" if word in _HINTS else ""
            raise source.error(match.start(), f"unexpected character {word!r}{hint}")
        if dialect == "plain" and word == "(" and text.startswith("*", position):
            raise source.error(match.start(), "this comment is never closed")
        if kind == "latex":
            commands.append(match)
            found = None if dialect == "classic" else latex.meaning(match, dialect == "formula")
            if found is None:
                hint = ": write where(x > 0, a, b)" if "cases" in word else ""
                raise source.error(match.start(), f"the LaTeX command {word} is not read here{hint}")
            kind, word = found
            word = _plain_name(word) if kind == "name" else word
        elif kind == "operator":
            kind = _OPERATORS[word]
        elif kind in ("name", "percent"):
            word = _plain_name(match[kind])
            if word == "e" and (kind == "percent" or match["module"]):
                word = EULER_SIGN
            kind = "name"
            if index := _index(word, text, position, dialect == "classic"):
                word, position = _plain_name(word + index), position + len(index)
        elif kind == "superscript":
            word = word.translate(_RAISED)
        elif kind == "number":
            word = "".join(word.split())
        if kind == "name" and word in _KEYWORDS and word not in known and dialect != "classic":
            kind = _KEYWORDS[word]
        if kind != "skip":
            tokens.append(Token(kind, word, match.start(), position))
    dollars = [command for command in commands if command.group().startswith("$")]
    if len(dollars) % 2:
        raise source.error(dollars[-1].start(), "this '$' has no partner")
    if commands:
        tokens = list(_as_latex(text, tokens, known))
    last = tokens[-1].stop if tokens else start
    return [*tokens, Token("end", "", last, last)]


def _index(name: str, text: str, position: int, classic: bool) -> str:
    """The [1] of Julia's x[1], or the (1) of MATLAB's x(1). Gamma[3] and zeta(3) have none."""
    match = (_CLASSIC_INDEX if classic else _INDEX).match(text, position)
    if match is None or is_reserved(name) or callable_named(name):
        return ""
    return match.group() if classic or len(name) == 1 or (name.islower() and text[position] == "[") else ""


def _as_latex(text: str, tokens: Sequence[Token], known: Collection[str]) -> Iterator[Token]:
    for previous, token in zip([None, *tokens], tokens):
        word = text[token.start : token.stop]
        parts = [word]
        if token.kind == "name" and _plain_name(word) == token.text and token.text not in known:
            parts = latex.letters(word, known)
        elif previous and previous.kind == "frac" and re.fullmatch("[0-9]{2}", word):  # \frac12
            parts = list(word)
        if len(parts) == 1:
            yield token
            continue
        start = token.start
        for part in parts:
            yield Token(token.kind, _plain_name(part), start, start + len(part))
            start += len(part)


def as_name(text: str) -> str | None:
    """The name that the text spells, if it is one."""
    return _plain_name(text) if re.fullmatch(rf"(?:{_NAME})(?:{_INDEX.pattern})?", text) else None


def _plain_name(word: str) -> str:
    if word == EULER_SIGN:
        return word
    return re.sub(r"[{}\]) ]", "", re.sub(r"[\[(,]+", "_", unicodedata.normalize("NFKC", word)))


def outermost(tokens: Sequence[Token]) -> Iterator[int]:
    """The places of the tokens that no brackets enclose, the outer brackets among them."""
    depth = 0
    for index, token in enumerate(tokens):
        depth -= token.kind in BRACKETS.values()
        if depth <= 0:
            yield index
        depth += token.kind in BRACKETS


def split_list(text: str) -> list[str]:
    """The items of "a, atan2(x, y), c". Brackets round the whole list are dropped."""
    text = text.strip()
    signs = [Token(m.group(), "", *m.span()) for m in re.finditer(r"(?<!\\),|[()\[\]{}]", text)]
    outer = [signs[index] for index in outermost(signs)]
    if (
        len(outer) == 2
        and text[0] in BRACKETS
        and text[-1] == BRACKETS[text[0]]
        and outer[1].stop == len(text)
    ):
        commas = [signs[1 + index] for index in outermost(signs[1:-1]) if signs[1 + index].kind == ","]
        cuts = [0, *(comma.start for comma in commas), len(text) - 1] if commas else [-1, len(text)]
    else:
        cuts = [-1, *(sign.start for sign in outer if sign.kind == ","), len(text)]
    return [text[left + 1 : right].strip() for left, right in zip(cuts, cuts[1:])]
