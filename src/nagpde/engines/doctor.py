"""Which engines are usable here, and how to get the rest."""

import importlib.metadata
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from .bertini_real import Options, process, programs, versions

PATIENCE = 30.0  # seconds for a program to start and say its version


def report(options: Options | None = None) -> dict[str, Any]:
    """Plain data, fit for JSON. Each engine has `usable`, and `problems` that say what to do."""
    return {
        "python": {"version": sys.version.split()[0], "path": sys.executable},
        "engines": {"bertini2": _bertini2(), "bertini_real": _bertini_real(options or Options())},
    }


def describe(report: dict[str, Any]) -> str:
    lines = []
    for name, engine in report["engines"].items():
        lines.append(f"{name}: {'usable' if engine['usable'] else 'not usable'}")
        if engine.get("version"):
            lines.append(f"  version {engine['version']}")
        for program, found in engine.get("programs", {}).items():
            lines.append(f"  {program} {found['version']} at {found['path']}")
            if program == "bertini_real" and not versions.is_known(found["version"]):
                lines.append(f"  That is an unknown version: nagpde reads the output of {versions.KNOWN}.")
        if engine.get("programs"):
            lines.append(f"  MPI launcher: {engine['launcher'] or 'none (only --ranks needs one)'}")
        lines += [f"  {problem}" for problem in engine["problems"]]
    lines.append("Importing a finished Bertini_real run needs none of its binaries.")
    return "\n".join(lines)


def _bertini2() -> dict[str, Any]:
    try:
        version = importlib.metadata.version("bertini2")
    except importlib.metadata.PackageNotFoundError:
        return {"usable": False, "version": None, "problems": ["Install it with: pip install bertini2"]}
    fault = _import_fault(["bertini"])
    problems = [f"{fault}. Repair it with: pip install --force-reinstall bertini2"] if fault else []
    return {"usable": not problems, "version": version, "problems": problems}


def _bertini_real(options: Options) -> dict[str, Any]:
    problems: list[str] = []

    def attempt(check: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return check(*arguments)
        except InputError as error:
            problems.append(str(error))
            return None

    attempt(programs.check_platform)
    found = {} if problems else {name: attempt(_program, name, options) for name in programs.HOMES}
    attempt(programs.check_modules)
    if not problems and (fault := _import_fault(list(programs.SCRIPT_MODULES))):
        problems.append(f"{fault}. Bertini_real's Python engine needs {', '.join(programs.SCRIPT_MODULES)}")
    launcher = attempt(programs.launcher, options)
    return {
        "usable": not problems,
        "programs": {name: program for name, program in found.items() if program},
        "launcher": launcher[0] if launcher else programs.default_launcher(),
        "problems": problems,
    }


def _program(name: str, options: Options) -> dict[str, str]:
    path = programs.binary(name, options)
    with tempfile.TemporaryDirectory(prefix="nagpde-") as folder:
        try:
            deadline = time.monotonic() + PATIENCE
            said = process.run([path, "--version"], Path(folder), io.BytesIO(), deadline, os.environ)
        except process.ProgramFault as fault:
            raise InputError(f"{path} {fault}") from None
    banner = "Bertini" if name == "bertini" else "BertiniReal"
    match = re.search(rf"{banner} ?\(TM\) v ?([0-9][\w.]*)", said)
    if match is None:
        raise InputError(f"{path} does not answer as {name} does. Get that from {programs.HOMES[name]}")
    return {"path": path, "version": match[1]}


def _import_fault(modules: list[str]) -> str | None:
    """In another process, as a broken extension module can crash the one that imports it."""
    statement = f"import {', '.join(modules)}"
    with tempfile.TemporaryDirectory(prefix="nagpde-") as folder:
        try:
            command = [sys.executable, "-c", statement]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=2 * PATIENCE)
        except subprocess.TimeoutExpired:
            return f"'{statement}' does not finish"
    reason = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
    return f"'{statement}' fails ({reason})" if done.returncode else None
