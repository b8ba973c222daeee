"""Find the binaries, the launcher and the Python modules."""

import importlib.util
import os
import shutil
from pathlib import Path
from typing import Literal

from ...errors import InputError
from .options import Options

HOMES = {"bertini": "https://bertini.nd.edu", "bertini_real": "https://bertinireal.com"}
SCRIPT_MODULES = ("algopy", "numpy", "scipy", "sympy")  # what Bertini_real's Python engine imports


def binary(name: str, options: Options) -> str:
    """The absolute path of "bertini" or "bertini_real"."""
    variable = f"NAGPDE_{name.upper()}"
    chosen = getattr(options, name) or os.environ.get(variable)
    if chosen:
        path = os.path.expanduser(chosen)
        found = shutil.which(os.path.join(path, name) if os.path.isdir(path) else path)
        if not found:
            origin = "" if getattr(options, name) else f" (from {variable})"
            raise InputError(f"cannot run {name}: {path}{origin} does not exist or is not executable")
    elif not (found := shutil.which(name)):
        flag = "--" + name.replace("_", "-")
        raise InputError(
            f"{name} is not on PATH. Get it from {HOMES[name]}, or give its path with {flag} or {variable}"
        )
    return os.path.abspath(found)


def build(bertini: str, kind: Literal["serial", "parallel"]) -> str:
    """Bertini installs two builds side by side. One is quick to start; only the other can share work."""
    path = Path(bertini).resolve()
    paired = path.name in ("bertini-serial", "bertini-parallel")
    return (paired and shutil.which(str(path.with_name(f"bertini-{kind}")))) or bertini


def default_launcher() -> str | None:
    return shutil.which("mpirun") or shutil.which("mpiexec")


def launcher(options: Options) -> list[str]:
    """The words that go before a binary to run it on several ranks."""
    if options.ranks is None:
        return []
    words = options.launcher_words
    found = shutil.which(words[0]) if words else default_launcher()
    if not found:
        missing = (
            f"the launcher {words[0]} was not found" if words else "neither mpirun nor mpiexec is on PATH"
        )
        raise InputError(f"{missing}: name an MPI launcher with `launcher`")
    return [os.path.abspath(found), *words[1:], "-n", str(options.ranks)]


def check_modules() -> None:
    missing = [name for name in SCRIPT_MODULES if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(
            f"Bertini_real needs the Python module {', '.join(missing)}. "
            f'Run pip install {" ".join(missing)}, or pip install ".[bertini-real]" in the checkout'
        )


def check_platform() -> None:
    if os.name != "posix":
        raise InputError("running Bertini_real needs Linux, macOS or WSL; its finished runs import anywhere")
