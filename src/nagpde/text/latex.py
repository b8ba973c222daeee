"""What LaTeX's commands stand for."""

import re
from collections.abc import Collection

from .functions import EULER_SIGN, callable_named, is_reserved

_SUBSCRIPT = r"_\{[0-9A-Za-z]+\}|_[0-9A-Za-z]"
_WRAPPED = r"\\(?:mathrm|mathit|operatorname|text|textrm|mbox)\s*\{\s*(?P<word>[A-Za-z]+)\s*\}"
_ENVIRONMENT = (
    r"(?:\\left\s*\\\{\s*)?\\begin\{array\}\{[lcr|]*\}|(?:\\left\s*\\\{\s*)?\\(?:begin|end)\{\w+\*?\}"
)
COMMAND = (
    rf"\$\$?|\\\[[A-Z][a-z]+\]|{_ENVIRONMENT}|\\(?:tag\*?|label)\{{[^{{}}\n]*\}}|\\(?:left|right)\."
    rf"|(?:{_WRAPPED}|\\[A-Za-z]+)(?P<subscript>{_SUBSCRIPT})?|\\[^A-Za-z\n]"
)
_KINDS = {
    "\\" + command: kind
    for kind, commands in {
        "skip": "left right left. right. big Big bigg Bigg bigl bigr Bigl Bigr biggl biggr Biggl Biggr "
        ", ; : ! displaystyle textstyle nonumber notag",
        "space": "( ) [ ] quad qquad",
        "newline": "\\",
        "*": "cdot times ast",
        "/": "div",
        "<=": "le leq leqslant leqq",
        ">=": "ge geq geqslant geqq",
        "!=": "ne neq",
        ":=": "coloneqq",
        "&": "land wedge",
        "or": "lor vee",
        "|": "vert lvert rvert",
        "{": "{ lbrace",
        "}": "} rbrace",
        "frac": "frac dfrac tfrac cfrac",
    }.items()
    for command in commands.split()
} | {"\\ ": "skip", "\\lt": "<", "\\gt": ">", "$": "space", "$$": "space"}
_GREEK = re.compile(
    "(?:var)?(?:alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau"
    "|upsilon|phi|chi|psi|omega|ell)",
    re.I,
)
_LETTERS = re.compile(rf"[^\W\d_](?:{_SUBSCRIPT}[0-9]*|[0-9₀-₉]*)")


def meaning(match: re.Match[str], formula: bool) -> tuple[str, str] | None:
    """The kind and text of a command's token."""
    command, subscript = match.group(), match["subscript"] or ""
    kind = _KINDS.get(command)
    if command.startswith(("\\tag", "\\label")):
        kind = "skip"
    elif re.fullmatch(_ENVIRONMENT, command):
        kind = "space"
    if formula and (kind == "newline" or "{cases}" in command):
        return None
    if kind == "space":  # it may be all that parts two equations
        kind = "skip" if formula else "newline"
    if kind:
        return kind, command
    word = match["word"] or command.removesuffix(subscript).strip("\\[]")
    if match["word"] == "e" and not subscript:
        return "name", EULER_SIGN
    if match["word"] or callable_named(word) or _GREEK.fullmatch(word):
        return "name", word + subscript
    return None


def letters(word: str, known: Collection[str]) -> list[str]:
    """In LaTeX, xy is two names."""
    found = _LETTERS.findall(word)
    whole = word in known or any(is_reserved(word[:n]) for n in range(2, 8)) or callable_named(word)
    return [word] if whole or _GREEK.fullmatch(word) or "".join(found) != word else found
