"""Text, and errors that point into it."""

import re

from ..errors import InputError, warn
from ..limits import MAX_TEXT_BYTES

_CONTEXT = 40  # characters shown on either side of a fault


class Unreadable(InputError):
    """Bad syntax or an unknown name: a fault that no value of a parameter mends."""


class Source:
    def __init__(self, text: str, name: str = "") -> None:
        if len(text) > MAX_TEXT_BYTES:
            raise InputError(f"the text is longer than the limit of {MAX_TEXT_BYTES:,} characters")
        # A final Ctrl-Z is how DOS tools end a file.
        self.text = re.sub("\r*\n|[\r\x85\u2028\u2029]", "\n", text).lstrip("\ufeff").rstrip("\x1a")
        self.name = name

    def error(self, position: int, message: str, kind: type[InputError] = InputError) -> InputError:
        return kind(self._located(position, message))

    def warn(self, position: int, message: str) -> None:
        warn(self._located(position, message))

    def _located(self, position: int, message: str) -> str:
        start = self.text.rfind("\n", 0, position) + 1
        line = self.text[start:].partition("\n")[0]
        column = position - start
        left, right = max(0, column - _CONTEXT), column + _CONTEXT
        before = ("..." if left else "") + line[left:column]
        after = line[column:right] + ("..." if right < len(line) else "")
        shown = "".join(c if c.isprintable() else " " for c in before + after)
        where = [self.name] if self.name else []
        if self.name or "\n" in self.text:
            where.append("line " + str(self.text.count("\n", 0, position) + 1))
        prefix = ", ".join(where) + ": " if where else ""
        return f"{prefix}{message}\n  {shown}\n  {' ' * len(before)}^"
