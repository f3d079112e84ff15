"""Handing tasks to a `concurrent.futures` executor or a Dask client, with one copy of the data a worker."""

import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, TypeVar

from ..errors import NetModelsError, shown

if TYPE_CHECKING:
    from distributed import Client

    from .dask_session import Session

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")
Task = Callable[[Shared, Item], Out]
#: By the id of the client.
_sessions: ContextVar[Mapping[int, "Session"]] = ContextVar("sessions", default=MappingProxyType({}))


class Pool(Protocol):
    """A `concurrent.futures` executor, or a Dask client."""

    def submit(self, function: Callable[..., Out], /, *arguments: Any, **options: Any) -> Future[Out]: ...


def check(executor: object) -> None:
    """Refuse what cannot run our tasks."""
    if executor is None or _is_dask(executor):
        return
    if not isinstance(executor, Executor):
        raise NetModelsError(
            "executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {shown(executor)}. Leave it out to use this machine's cores."
        )
    context = getattr(executor, "_mp_context", None)
    # Workers that are yet to be forked would be so after our own use of JAX. Those that exist can tell for themselves.
    if (
        context is not None
        and context.get_start_method() == "fork"
        and not getattr(executor, "_processes", None)
    ):
        raise NetModelsError(
            "JAX deadlocks in forked processes. Use ProcessPoolExecutor("
            "mp_context=multiprocessing.get_context('spawn')), or leave executor out."
        )


@contextmanager
def keeping_data(executor: object) -> Iterator[None]:
    """Within this, a Dask client's workers keep the data that they were sent, for all the stages of a fit."""
    if not _is_dask(executor) or id(executor) in _sessions.get():
        yield
        return
    from .dask_session import Session

    with closing(Session(executor)) as session:
        token = _sessions.set({**_sessions.get(), id(executor): session})
        try:
            yield
        finally:
            _sessions.reset(token)


def run_on(
    executor: Pool,
    task: Task[Shared, Item, Out],
    shared: Shared,
    items: Sequence[Item],
    tick: Callable[[], object],
) -> list[Out]:
    """The results in order. `tick` is called as each one arrives."""
    check(executor)
    if _is_dask(executor):
        with keeping_data(executor):
            return _sessions.get()[id(executor)].run(task, shared, items, tick)
    if isinstance(executor, ThreadPoolExecutor):
        return _gather([executor.submit(task, shared, item) for item in items], tick)
    # An executor cannot address its workers, so each reads the data from a private file, once.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, uuid.uuid4().hex)
        path.write_bytes(pickle.dumps(shared))
        results = _gather([executor.submit(_from_file, task, path, item) for item in items], tick)
    # Workers on other machines cannot see that file, and get the data with the task.
    again = {i: executor.submit(task, shared, items[i]) for i, found in enumerate(results) if not found}
    return [again[i].result() if i in again else found[0] for i, found in enumerate(results)]


def _is_dask(executor: object) -> "TypeGuard[Client]":
    return (
        not isinstance(executor, type) and hasattr(executor, "scheduler_info") and hasattr(executor, "submit")
    )


def _gather(futures: list[Future[Out]], tick: Callable[[], object]) -> list[Out]:
    try:
        for future in as_completed(futures):
            future.result()
            tick()
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


@lru_cache(maxsize=1)
def _read(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _from_file(task: Task[Shared, Item, Out], path: Path, item: Item) -> list[Out]:
    """The one result, or none if the file cannot be seen."""
    return [task(_read(path), item)] if path.exists() else []
