"""Time public calls and commands. Run as `python -m benchmarks [SECTION ...]`, on an idle machine."""

import argparse
import subprocess
import sys
from importlib import import_module

SECTIONS = ("races", "jobs", "reuse", "commands", "growth", "ladders", "effectivity", "families")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; all by default"
    )
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}: choose from {', '.join(SECTIONS)}")
    if len(chosen) > 1:  # each in a new process, so that no peer's threads or memory outlive their section
        sys.exit(
            max(abs(subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode) for name in chosen)
        )
    section = import_module(f"benchmarks.{chosen[0]}")
    print(f"\n{section.__doc__.splitlines()[0]}", flush=True)
    section.main()
