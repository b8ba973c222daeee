"""Consoles, disks, threads and caches that differ from the developer's."""

import inspect
import os
import subprocess
import sys
import threading

import numba
import pytest
from reference import shape
from threadpoolctl import threadpool_info

import nagpde
from nagpde.compiling import compiled
from nagpde.threads import cores, serial_blas


def command(*arguments, stdout=subprocess.PIPE, **environment):
    words = [sys.executable, "-m", "nagpde", *map(str, arguments)]
    return subprocess.run(words, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


def test_console_with_a_narrow_code_page():
    assert b"Laplacian" in command("--help", PYTHONIOENCODING="cp1252").stdout
    done = command("decompose", "θ^2 + y^2 = 1", PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and b"u03b8" in done.stdout


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["--help"], ["parametric", "cos(t)", "sin(t)", "-f", "x", "--json"]])
def test_full_disk(arguments):
    with open("/dev/full", "w") as full:
        done = command(*arguments, stdout=full)
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"standard output" in done.stderr


@pytest.mark.slow
def test_short_option_with_an_equals_sign(tmp_path):
    shape("ellipse").save(tmp_path / "e.nag")
    joined = command("solve", tmp_path / "e.nag", "-f=-x", "-c=-1", "-n=100", "--json")
    apart = command("solve", tmp_path / "e.nag", "-f", "-x", "-c", "-1", "-n", "100", "--json")
    assert joined.returncode == 0 and joined.stdout == apart.stdout


def test_no_writable_cache(monkeypatch):
    def unwritable(self):
        raise OSError("read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", unwritable)

    def double(x):
        return 2 * x

    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(double)
    assert compiled()(double)(3) == 6


def test_overlapping_calls_restore_the_blas_threads():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    @serial_blas
    def call(entered, leave):
        entered.set()
        leave.wait(10)

    before, calls = counts(), []
    for _ in range(2):
        entered, leave = threading.Event(), threading.Event()
        calls.append((threading.Thread(target=call, args=(entered, leave)), leave))
        calls[-1][0].start()
        entered.wait(10)
    during = counts()
    for thread, leave in calls:  # the first to enter leaves first
        leave.set()
        thread.join()
    assert counts() == before and (1 in during or not before)


def test_cores_follow_the_affinity(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3, 4, 9}, raising=False)
    assert cores() == 3


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_interrupt_inside_a_compiled_call():
    script = (
        "import hashlib, os, signal, threading\n"
        "from nagpde.cli.interrupts import watch_for_interrupt\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "watch_for_interrupt()\n"
        "threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        "hashlib.pbkdf2_hmac('sha256', b'', b'', 10**9)\n"  # minutes in one call
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=30)
    assert (done.returncode, done.stderr) == (130, b"error: interrupted\n")


def test_parallel_tasks_may_nest_and_fail():
    from nagpde.threads import in_parallel

    assert in_parallel(lambda k: sum(in_parallel(lambda j: j * k, range(3))), range(20)) == [*range(0, 60, 3)]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda k: 1 / k, range(20))


def test_differences_do_without_pyamg(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    assert nagpde.solve(shape("sphere"), exact="x*y", n=10_000, order=4).max_error < 1e-5


def test_public_signatures_can_be_inspected():
    circle = nagpde.decompose("x^2 + y^2 = 1")
    runs = nagpde.evolve(circle, initial="x", until=1, tol=1e-3), nagpde.converge(circle, "x")
    for owner in (nagpde, circle, nagpde.solve(circle, "x"), nagpde.eigs(circle, 2), *runs):
        members = [getattr(owner, name) for name in dir(owner) if not name.startswith("_")]
        assert [str(inspect.signature(own)) for own in members if inspect.isroutine(own)]
