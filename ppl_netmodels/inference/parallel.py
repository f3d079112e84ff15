"""Running many tasks: in threads by default, or on the user's executor or Dask cluster.

A task is `function(shared, item)` and carries its own seed, so results never depend on where it ran.
"""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from itertools import count
from typing import Generic, TypedDict, TypeVar, cast

import joblib
from numpy.random import Generator, SeedSequence
from tqdm import tqdm

from ..errors import flag
from . import executors

_task = threading.local()
# In seconds: when a log gets its first line, and the longest wait for another.
_FIRST_LINE, _LONGEST_SILENCE = 15.0, 60.0
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Done = TypeVar("Done")


class Where(TypedDict, total=False):
    """Where tasks run, and whether a bar shows them."""

    executor: executors.Pool | None
    progress: bool | None


class _CancelledError(Exception):
    """Ends a task whose result is no longer wanted."""


def cores() -> int:
    """The cores that this process may use, within a container's quota or a job's share."""
    return joblib.cpu_count()


def heartbeat(done: float | None = None, note: str | None = None) -> None:
    """Called by a long task between chunks of work, to report its progress and to let Ctrl-C end it."""
    if (report := getattr(_task, "report", None)) is not None:
        report(*((None, None) if _task.depth else (done, note)))


def run_all(
    function: Callable[[Shared, Item], Done],
    shared: Shared,
    items: Sequence[Item],
    *,
    label: str,
    executor: executors.Pool | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> list[Done]:
    """`[function(shared, item) for item in items]`, side by side."""
    if executor is None and getattr(_task, "report", None) is not None:
        return _nested(function, shared, items)
    visible = _watched() if progress is None else flag("progress", progress)
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(total=len(items), desc=label, disable=not visible, leave=False, bar_format=layout) as bar:
        log = _Log(label, visible or progress is False)
        if executor is None:
            return _in_threads(function, shared, items, bar, threads or cores(), log)
        finished = count(1)

        def tick() -> None:
            bar.update()
            log(next(finished) / len(items), time.monotonic())

        return executors.run_on(executor, _Alone(function), shared, items, tick)


def run_one(
    function: Callable[[Shared, Generator], Done], shared: Shared, rng: Generator, label: str, where: Where
) -> Done:
    """`function(shared, rng)` as a task. Wherever it ran, `rng` goes on from where the task left it."""
    ((done, used),) = run_all(_with_generator, (function, shared), [rng], label=label, **where)
    rng.bit_generator.state = used.bit_generator.state
    rng.spawn(_spawned(used) - _spawned(rng))
    return done


def _with_generator(
    call: tuple[Callable[[Shared, Generator], Done], Shared], rng: Generator
) -> tuple[Done, Generator]:
    return call[0](call[1], rng), rng


def _spawned(rng: Generator) -> int:
    return cast(SeedSequence, rng.bit_generator.seed_seq).n_children_spawned


class _Log:
    """Says now and then how far long work has got, and how long it will take. A log has no bar to show it."""

    def __init__(self, label: str, silent: bool) -> None:
        self.label, self.silent = label, silent
        self.first: tuple[float, float] | None = None
        self.due = _FIRST_LINE

    def __call__(self, done: float, now: float) -> None:
        """`done` is a share of the whole. The pace counts from the first progress, so without the compilation."""
        if self.silent or not 0 < done < 1:
            return
        began, before = self.first = self.first or (now, done)
        if now - began >= self.due and done > before:
            self.due = now - began + min(max(now - began, _FIRST_LINE), _LONGEST_SILENCE)
            left = (now - began) * (1 - done) / (done - before)
            words = f"{left / 60:,.0f} minutes" if left >= 100 else f"{left:.0f} s"
            print(f"{self.label}: {done:.0%} done, and about {words} left.", file=sys.stderr, flush=True)


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _nested(function: Callable[[Shared, Item], Done], shared: Shared, items: Sequence[Item]) -> list[Done]:
    """The outer tasks already fill the cores and own the progress bar."""
    _task.depth += 1
    try:
        return [function(shared, item) for item in items]
    finally:
        _task.depth -= 1


class _Alone(Generic[Shared, Item, Done]):
    """A task on somebody else's worker, where it starts no threads of its own."""

    def __init__(self, function: Callable[[Shared, Item], Done]) -> None:
        self.function = function

    def __call__(self, shared: Shared, item: Item) -> Done:
        _task.report, _task.depth = lambda done, note: None, 0
        try:
            return self.function(shared, item)
        finally:
            _task.report = None


def _in_threads(
    function: Callable[[Shared, Item], Done],
    shared: Shared,
    items: Sequence[Item],
    bar: tqdm,
    threads: int,
    log: _Log,
) -> list[Done]:
    """Compiled code releases the interpreter lock, so threads use every core and share one compilation."""
    cancelled, lock, shares = threading.Event(), threading.Lock(), [0.0] * len(items)

    def work(index: int) -> Done:
        def report(done: float | None, note: str | None) -> None:
            if cancelled.is_set():
                raise _CancelledError
            with lock:
                shares[index] = shares[index] if done is None else done
                if note is not None:
                    bar.set_postfix_str(note, refresh=False)
                bar.n = min(sum(shares), len(items))
                bar.update(0)
                log(bar.n / len(items), time.monotonic())

        _task.report, _task.depth = report, 0
        result = function(shared, items[index])
        report(1.0, None)
        return result

    bar.miniters = 0
    with ThreadPoolExecutor(max(1, min(threads, len(items)))) as pool:
        try:
            futures = [pool.submit(work, index) for index in range(len(items))]
            # A wait with no time limit cannot be interrupted on Windows.
            while (state := wait(futures, 0.2, FIRST_EXCEPTION)).not_done:
                for future in state.done:
                    future.result()
            return [future.result() for future in futures]
        except BaseException:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise
