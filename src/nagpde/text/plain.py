"""Text with one equation a line."""

from .source import Source
from .tokens import BRACKETS, Token, tokenize

_CONTINUES = ("+", "-", "*", "/", "^", "=")


def statements(source: Source) -> list[list[Token]]:
    """The tokens of each equation, each list closed by its separator."""
    found: list[list[Token]] = []
    current: list[Token] = []
    depth = 0
    tokens = tokenize(source, "plain")
    for index, token in enumerate(tokens):
        depth += (token.kind in BRACKETS) - (token.kind in BRACKETS.values())
        if token.kind == "newline" and (depth > 0 or (current and current[-1].kind in _CONTINUES)):
            continue
        separates = token.kind in ("newline", ";", "end")
        if token.kind == "," and depth == 0:
            following = tokens[index + 1]
            separates = not (following.kind == "number" and following.start == token.stop)  # 0,5
        if not separates:
            if token.kind == "+" and found and not current:
                raise source.error(
                    token.start, "to continue an equation, put the + at the end of the line above"
                )
            current.append(token)
        elif current:
            found.append([*current, token._replace(start=current[-1].stop)])
            current = []
    return found
