"""A family of tori: the time of two jobs over that of one, and memory against the number of members.

`python -m benchmarks.families MEMBERS` runs it on fewer.
"""

import os
import subprocess
import sys

from benchmarks.timing import timed, verdict

TORUS = "(x^2+y^2+z^2+R^2-1)^2 = 4R^2(x^2+y^2)"
MEMBERS = 60
BYTES = 1 if sys.platform == "darwin" else 1024  # the unit of ru_maxrss


def run(members, jobs):
    """The seconds of the whole command, and the megabytes of its largest process."""
    words = ["eigs", TORUS, "-k", "6", "--vary", f"R=3/2:3:{members}", "--jobs", str(jobs)]
    process = subprocess.Popen([sys.executable, "-m", "nagpde", *words], stdout=subprocess.DEVNULL)
    seconds, (_, status, usage) = timed(lambda: os.wait4(process.pid, 0))
    assert status == 0
    return seconds, usage.ru_maxrss * BYTES / 2**20


def main(members=MEMBERS):
    few = max(members // 4, 2)
    (_, small), (one, large), (two, _) = run(few, 1), run(members, 1), run(members, 2)
    verdict(f"two jobs over one, {members} members", two / one, 0.6, f"{two:.1f} s and {one:.1f} s")
    verdict(f"memory for {members} members over {few}", large / small, 1.1, f"{large:.0f} and {small:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
