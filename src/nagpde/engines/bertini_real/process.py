"""Run one program under watch, and leave none of its processes behind."""

import contextlib
import os
import re
import select
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

POLL = 0.05  # seconds between looks at the clock
PROMPT_SILENCE = 3.0  # seconds for which an unfinished line that ends in ':' or '?' may stand
GRACE = 2.0  # seconds in which an MPI launcher may stop its ranks
MAX_OUTPUT_BYTES = 200_000_000  # more than this is a program in a loop
_TAIL_BYTES = 4096

# After each of these the binaries wait, or loop, for ever.
_FAULTS = (
    (r"(?m)^(?:\w+\.)*\w+(?:Error|Exception): .*\n", "ran a Python script that failed"),
    (r"waiting for (?:file )?'?(?:deflation|derivative)_polynomials.*", "ran a Python script that failed"),
    (r"uncaught \w+ exception.*\n.*\n", "gave up"),
    (
        r"(?:choose a (?:component|single)|how many components|Please (?:enter|select|input) ).*",
        "stopped to ask a question",
    ),
)


class ProgramFault(Exception):
    """Its text completes a sentence that begins with the program's name."""


def run(
    command: Sequence[str], folder: Path, log: BinaryIO, deadline: float, environment: Mapping[str, str]
) -> str:
    """Append the program's output to `log`, and return the end of it. `deadline` is a time.monotonic()."""
    if time.monotonic() > deadline:
        raise ProgramFault("could not start within the time limit")
    # Into a pipe or a file, C holds back the very lines that announce a hang. Into a terminal it does not.
    reader, writer = os.openpty()
    with open(reader, "rb", buffering=0), _exit_on_signals():
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=writer,
                stderr=writer,
                start_new_session=True,
            )
        except OSError as error:
            raise ProgramFault(f"could not be started ({error.strerror})") from None
        finally:
            os.close(writer)
        try:
            tail = _watch(process, reader, log, deadline)
        finally:
            _stop(process)
    if process.returncode < 0:
        raise ProgramFault(f"crashed ({signal.strsignal(-process.returncode)}){last_words(tail)}")
    if process.returncode:
        raise ProgramFault(f"failed with exit status {process.returncode}{last_words(tail)}")
    return tail


def last_words(tail: str) -> str:
    lines = [line.strip()[:200] for line in tail.splitlines() if re.search(r"\w", line)]
    return "".join(f"\n  | {line}" for line in lines[-4:])


def _watch(process: subprocess.Popen[bytes], reader: int, log: BinaryIO, deadline: float) -> str:
    tail, size, heard = "", 0, time.monotonic()
    while True:
        ended = process.poll() is not None
        data = _read(reader, 0 if ended else POLL)
        if data:
            log.write(data)
            size, heard = size + len(data), time.monotonic()
            tail = tail[-_TAIL_BYTES:] + re.sub(r"\x1b\[[0-9;]*\w", "", data.decode(errors="replace"))
            for pattern, cause in _FAULTS:
                if match := re.search(pattern, tail):
                    raise ProgramFault(cause + last_words(match.group()))
        elif ended:
            return tail
        elif data is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(POLL)
        if time.monotonic() > deadline:
            raise ProgramFault("did not finish within the time limit")
        if size > MAX_OUTPUT_BYTES:
            raise ProgramFault("printed without end" + last_words(tail))
        if time.monotonic() > heard + PROMPT_SILENCE and tail.rstrip(" ").endswith((":", "?")):
            raise ProgramFault("stopped to ask a question" + last_words(tail))


def _read(reader: int, patience: float) -> bytes | None:
    """What has arrived, or None once every writer has closed the terminal."""
    if not select.select([reader], [], [], patience)[0]:
        return b""
    try:
        return os.read(reader, 65536).replace(b"\r\n", b"\n") or None
    except OSError:
        return None


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        if process.poll() is None:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(GRACE)
    finally:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        # MPI ranks leave the launcher's process group, but stay in its session.
        for entry in os.listdir("/proc") if os.path.isdir("/proc") else []:
            with contextlib.suppress(OSError):
                if entry.isdigit() and os.getsid(int(entry)) == process.pid:
                    os.kill(int(entry), signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def _exit_on_signals() -> Iterator[None]:
    """By default SIGTERM and SIGHUP end Python with no clean-up, which would orphan the program."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    allowed = threading.current_thread() is threading.main_thread()
    taken = [n for n in (signal.SIGTERM, signal.SIGHUP) if allowed and signal.getsignal(n) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
