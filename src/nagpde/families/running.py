"""Hand the members to an executor, in an order that shares their shapes, and collect the rows."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

from nagpde import progress, threads
from nagpde.decomposition.shape import abridged
from nagpde.errors import InputError, warn
from nagpde.families import executors, members
from nagpde.families.executors import Workers
from nagpde.families.grid import Grid
from nagpde.families.members import Outcome
from nagpde.families.store import Store
from nagpde.families.study import Study
from nagpde.families.table import Family
from nagpde.io.atomic import PathLike

REFRESH_SECONDS = 0.5
DIED = "its process died, perhaps for lack of memory"
DASK_DEATH = "KilledWorker"  # by name, as Dask is optional

ShapeKey = tuple[int, ...]


def family(
    function: Callable[..., object] | str,
    /,
    *arguments: Any,
    vary: Mapping[str, object] | Sequence[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    store: PathLike | None = None,
    continuation: bool = False,
    at: Sequence[Any] = (),
    pictures: Any = False,
    **keywords: Any,
) -> Family:
    """Call `solve`, `evolve`, `eigs` or `compute` with these arguments, for each combination of values.

    `vary` maps parameters of the shape or the data to lists of values, or to text such as "1/2:2:31". Members
    run in this process, in so many `jobs`, on the Dask cluster of a `scheduler`, or in any `executor`. One
    that fails becomes a row with its error. `store` is a folder that keeps each as it finishes, for a later
    call. With `continuation`, Newton's method starts from the solution before, along the
    last parameter. `at` lists points at which to give u. `pictures`, True or options of `plot`, draws each
    member for the page that `save` writes.
    """
    executors.check_choice(jobs, scheduler, executor)
    study, grid = Study.of(function, arguments, keywords, vary, at, pictures, continuation)
    run = _Run(study, grid, None if store is None else Store(store, study, grid))
    tasks = run.tasks()
    if first := next(tasks):  # a finished store needs no worker
        run.ready.append(first)
        with ExitStack() as stack:
            run.execute(tasks, stack.enter_context(executors.workers(jobs, scheduler, executor)), stack)
    found = Family(study, grid, run.rows, run.pictures, run.singular)
    for line in abridged(found._warnings()):
        warn(line.strip())
    return found


@dataclass(frozen=True, eq=False)
class _Task:
    arguments: tuple[Any, ...]  # of `members.guarded`
    then: Callable[[Outcome], None]


class _Run:
    def __init__(self, study: Study, grid: Grid, store: Store | None) -> None:
        self.study, self.grid, self.store = study, grid, store
        self.rows: dict[int, dict[str, Any]] = {}
        self.pictures: dict[int, bytes] = {}
        self.singular: dict[str, Any] = {}
        self.ready: deque[_Task] = deque()
        self.failures = 0
        for member in range(len(grid)) if store else ():
            progress.detail(f"reading member {member + 1:,} of the store")
            if store and (kept := store.member(grid.texts(member))):
                self._record(member, kept)
        self._missing = [member for member in range(len(grid)) if member not in self.rows]
        self._users = Counter(map(self._key, self._missing))
        self._shapes: dict[ShapeKey, Outcome] = {}
        self._waiting: dict[ShapeKey, list[tuple[int, Any]]] = {}

    def _key(self, member: int) -> ShapeKey:
        return tuple(
            k for name, k in zip(self.grid.names, self.grid.places(member)) if name in self.study.shaping
        )

    def tasks(self) -> Iterator[_Task | None]:
        """Those that are ready come before new shapes, so that few are held. None while all must wait."""
        self._find_singular_values()
        length = self.grid.shape[-1]
        if self.study.continuation:
            starts = [partial(self._continue, first, None) for first in range(0, len(self.grid), length)]
        else:
            starts = [partial(self._start, member, None) for member in sorted(self._missing, key=self._key)]
        starts.reverse()
        while True:
            while starts and not self.ready:
                starts.pop()()
            yield self.ready.popleft() if self.ready else None

    def _find_singular_values(self) -> None:
        axes = [axis for axis in self.grid.axes if axis.name in self.study.shaping and axis.count > 1]
        if len(axes) != 1:
            return
        name, ends = axes[0].name, (min(axes[0].numbers), max(axes[0].numbers))
        values = {own: text for own, text in self.grid.texts(0).items() if own in self.study.shaping}
        key = values | {name: "singular values in {!r}:{!r}".format(*ends)}

        def found(outcome: Outcome) -> None:
            self.singular = outcome.row | {"name": name}
            if self.store and outcome.lasting:
                self.store.keep(key, outcome)

        if self.store and (kept := self.store.row(key)) is not None:
            self.singular = kept | {"name": name}
        else:
            self.ready.append(
                _Task((members.find_singular_values, self.study, name, self.grid.texts(0), ends), found)
            )

    def _continue(self, member: int, neighbour: Any) -> None:
        """From the first missing member of its line, with the last solution before that."""
        solved, length = None, self.grid.shape[-1]
        for later in range(member, member - member % length + length):
            if later not in self.rows:
                if self.store and solved is not None:
                    neighbour = self.store.solution(self.grid.texts(solved))
                self._start(later, neighbour)
                return
            solved = solved if "error" in self.rows[later] else later

    def _start(self, member: int, neighbour: Any) -> None:
        key, values = self._key(member), self.grid.texts(member)
        if key in self._waiting:
            self._waiting[key].append((member, neighbour))
        elif self._users[key] > 1 and key not in self._shapes and not self.study.is_decomposed:
            self._waiting[key] = [(member, neighbour)]
            self.ready.append(_Task((members.decompose, self.study, values), partial(self._decomposed, key)))
        else:
            self._users[key] -= 1
            known = self._shapes.get(key) if self._users[key] else self._shapes.pop(key, None)
            arguments = members.solve, self.study, values, known, neighbour
            self.ready.append(_Task(arguments, partial(self._solved, member, neighbour)))

    def _decomposed(self, key: ShapeKey, outcome: Outcome) -> None:
        self._shapes[key] = outcome
        for member, neighbour in self._waiting.pop(key):
            self._start(member, neighbour)

    def _solved(self, member: int, neighbour: Any, outcome: Outcome) -> None:
        if outcome.unreadable and len(self.rows) == self.failures:
            if self.store:
                self.store.abandon()
            raise InputError(outcome.row["error"])
        if self.store and outcome.lasting:
            self.store.keep(self.grid.texts(member), outcome)
        self._record(member, outcome)
        if self.study.continuation and (member + 1) % self.grid.shape[-1]:
            self._continue(member + 1, neighbour if outcome.result is None else outcome.result)

    def _record(self, member: int, outcome: Outcome) -> None:
        self.rows[member] = outcome.row
        self.failures += "error" in outcome.row
        if outcome.picture:
            self.pictures[member] = outcome.picture

    def execute(self, tasks: Iterator[_Task | None], workers: Workers, stack: ExitStack) -> None:
        running: dict[Future, _Task] = {}
        suspects: list[
            _Task
        ] = []  # Dask blames all that a worker held for its deaths, so each is tried alone
        alone: _Task | None = None
        stack.callback(lambda: [future.cancel() for future in running])
        while True:
            self._show()
            while len(running) < workers.room() and (task := next(tasks)):
                running[_submitted(workers.executor, task)] = task
            if not running and not suspects:
                return
            if not running:
                alone = suspects.pop()
                running[_submitted(workers.executor, alone)] = alone
            for future in wait(running, REFRESH_SECONDS, FIRST_COMPLETED).done:
                task, error = running.pop(future), _error_of(future)
                if isinstance(error, BrokenExecutor) and not isinstance(
                    workers.executor, executors.Processes
                ):
                    # Which member broke the pool is unknown, so all that were in it run again, each alone.
                    warn(
                        "a process of the executor died, which breaks it; the rest run in processes of nagpde"
                    )
                    count = min(max(workers.room() // executors.AHEAD, 1), threads.cores())
                    workers = stack.enter_context(executors.workers(count, None, None))
                    self.ready.extend([task, *running.values()])
                    running.clear()
                    break
                if type(error).__name__ == DASK_DEATH and task is not alone:
                    suspects.append(task)
                else:
                    task.then(future.result() if error is None else _lost(error))

    def _show(self) -> None:
        failed = f", {self.failures:,} failed" * bool(self.failures)
        progress.stage(f"{len(self.rows):,} of {len(self.grid):,} members done{failed}")


def _submitted(executor: Executor, task: _Task) -> Future:
    try:
        return executor.submit(members.guarded, *task.arguments)
    except BrokenExecutor as error:
        future: Future = Future()
        future.set_exception(error)
        return future


def _error_of(future: Future) -> BaseException | None:
    return CancelledError("the task was cancelled") if future.cancelled() else future.exception()


def _lost(error: BaseException) -> Outcome:
    died = isinstance(error, BrokenExecutor) or type(error).__name__ == DASK_DEATH
    cause = f"the executor could not run it ({type(error).__name__}: {error})"
    return Outcome({"error": DIED if died else cause}, lasting=False)
