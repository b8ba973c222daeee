"""How the command reads arguments, shows progress and reports faults."""

import contextlib
import json
import os
import re
import shutil
import sys
import time
import warnings
from collections.abc import Mapping
from typing import Any

import click

from nagpde.errors import InputError, NagpdeError, NagpdeWarning
from nagpde.progress import watched

QUIET_SECONDS = 0.5  # work this quick shows no progress


def with_flags(command: click.Command, message: str) -> str:
    """With the keywords that it names as the options of the command."""
    for option in command.params:
        message = message.replace(f"`{option.name}`", option.opts[-1])
    return message


class _Status:
    """One line on a terminal's stderr; nothing in a pipe."""

    def __init__(self) -> None:
        self.start, self.shown = time.monotonic(), False

    def show(self, text: str) -> None:
        elapsed = time.monotonic() - self.start
        if elapsed > QUIET_SECONDS and sys.stderr.isatty():
            line = f"[{elapsed:.0f} s] {text} ..."[: shutil.get_terminal_size().columns - 1]
            click.echo(f"\r\033[K{line}", err=True, nl=False)
            self.shown = True

    def clear(self) -> None:
        if self.shown:
            click.echo("\r\033[K", err=True, nl=False)
            self.shown = False


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """An argument such as -x^2+y is a formula, not a cluster of options."""
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        valued = {name for p in options if not p.is_flag for name in p.opts}
        known = {name for p in options for name in (*p.opts, *p.secondary_opts)}
        words: list[str] = []
        for before, word in zip(["", *args], args):
            if before in valued or word in known or not re.match(r"-[^-]", word):
                words.append(word)
            elif word[:2] in valued and word[2] == "=":  # click would take the = for part of the value
                words += [word[:2], word[3:]]
            else:
                words.append(" " + word if _is_formula(word, valued) else word)
        return super().parse_args(ctx, words)

    def invoke(self, ctx: click.Context) -> None:
        status, said = ctx.ensure_object(_Status), set()

        def say(kind: str, message: object) -> None:
            status.clear()
            if str(message) not in said:
                said.add(str(message))
                click.echo(f"{kind}: {with_flags(self, str(message))}", err=True)

        try:
            with warnings.catch_warnings(), watched(status.show):
                warnings.simplefilter("ignore")
                warnings.simplefilter("always", NagpdeWarning)
                warnings.showwarning = lambda message, *_, **__: say("warning", message)
                super().invoke(ctx)
        except NagpdeError as error:
            say("error", error)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            say("error", "interrupted")
            ctx.exit(130)
        except MemoryError:
            say("error", "out of memory; ask for fewer points or a lower order")
            ctx.exit(1)
        except click.ClickException, click.exceptions.Exit, BrokenPipeError:
            raise
        except Exception as error:
            if os.environ.get("NAGPDE_DEBUG"):
                raise
            say("error", f"a fault in nagpde ({type(error).__name__}: {error}); NAGPDE_DEBUG=1 shows where")
            ctx.exit(1)
        finally:
            status.clear()


def _is_formula(word: str, valued: set[str]) -> bool:
    if word[:2] in valued:
        return word[:2] == "-e" or (word[:2] == "-o" and "^" in word)
    return not re.fullmatch(r"-[A-Za-z]", word)


def emit(as_json: bool, report: dict[str, Any], text: object) -> None:
    click.get_current_context().ensure_object(_Status).clear()
    try:
        click.echo(json.dumps(report) if as_json else str(text))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(unprintable(error)) from None


def unprintable(error: OSError) -> str:
    """Say so, and discard the output that Python would try to flush once more at exit."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return f"cannot write to standard output: {error.strerror or error}"


def numbers(text: str, option: str, parameters: Mapping[str, str] | None = None) -> list[float]:
    """Comma-separated constants, such as 1/2,sqrt(3)/2."""
    from nagpde.text import parse_formula

    try:
        return [float(parse_formula(part, [], parameters)) for part in text.split(",")]
    except InputError as error:
        raise InputError(f"in {option}: {error}") from None


def point_of(
    text: str, option: str, parameters: Mapping[str, str] | None = None
) -> list[float] | list[complex]:
    """As `numbers`. With the imaginary unit I, it is a point of a complex curve."""
    from nagpde.text.operators import constant

    if not re.search(r"(?<![A-Za-z_])I\b", text) or "I" in (parameters or {}):
        return numbers(text, option, parameters)
    return [constant(part, option, parameters or {}) for part in text.split(",")]


def pairs(texts: tuple[str, ...], option: str, form: str) -> list[tuple[str, str]]:
    for text in texts:
        if text.count("=") != 1:
            raise InputError(f"{option} takes {form}, not {text!r}")
    return [(left.strip(), right.strip()) for left, right in (text.split("=") for text in texts)]
