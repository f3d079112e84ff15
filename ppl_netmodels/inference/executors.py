"""Handing tasks to a `concurrent.futures` executor or a Dask client, with one copy of the data a worker."""

import pickle
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, TypeVar

from ..errors import NetModelsError, shown

if TYPE_CHECKING:
    from distributed import Client

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")
Task = Callable[[Shared, Item], Out]
#: Dask's future of the data that was sent last, under the client's id and the data's digest.
_last_sent: ContextVar[dict[tuple[int, bytes], Any]] = ContextVar("last_sent")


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
    """Within this, a stage of a fit that has the same data as the one before does not send it to Dask again."""
    token = _last_sent.set({}) if _is_dask(executor) else None
    try:
        yield
    finally:
        if token is not None:
            _last_sent.reset(token)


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
        return _on_dask(executor, task, shared, items, tick)
    if isinstance(executor, ThreadPoolExecutor):
        return _gather([executor.submit(task, shared, item) for item in items], tick)
    # An executor cannot address its workers, so each reads the data from a private file, once.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, uuid.uuid4().hex)
        path.write_bytes(pickle.dumps(shared))
        results = _gather([executor.submit(_from_file, task, path, item) for item in items], tick)
    # Workers on other machines cannot see that file, and get the data with the task.
    again = {i: executor.submit(task, shared, items[i]) for i, result in enumerate(results) if not result}
    return [again[i].result() if i in again else result[0] for i, result in enumerate(results)]


def _is_dask(executor: object) -> "TypeGuard[Client]":
    return (
        not isinstance(executor, type) and hasattr(executor, "scheduler_info") and hasattr(executor, "submit")
    )


class _Parcel:
    """A task and its shared data, which travel as bytes, and which each Dask worker unpickles once."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    def __getstate__(self) -> dict[str, bytes]:
        return {"packed": self.packed}

    @cached_property
    def contents(self) -> tuple[Task, Any]:
        return pickle.loads(self.packed)


def _answer(item: bytes, parcel: _Parcel) -> bytes:
    """Runs one task on a Dask worker. Its item and result are bytes, since Dask would search a tuple for tasks."""
    import cloudpickle

    task, shared = parcel.contents
    return cloudpickle.dumps(task(shared, pickle.loads(item)))


def _on_dask(
    client: "Client",
    task: Task[Shared, Item, Out],
    shared: Shared,
    items: Sequence[Item],
    tick: Callable[[], object],
) -> list[Out]:
    """Maps the task over the items.

    The shared data is submitted, and not scattered: Dask cannot restore scattered data when the workers that hold it
    die, and cannot scatter to a cluster whose workers are still queueing.
    """
    import cloudpickle
    import distributed

    packed, sent = cloudpickle.dumps((task, shared)), _last_sent.get({})
    key = id(client), sha256(packed).digest()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if key not in sent:
            sent.clear()
            sent[key] = client.submit(_Parcel, packed, pure=False)
        futures = client.map(_answer, list(map(cloudpickle.dumps, items)), parcel=sent[key], pure=False)
    results = {}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            results[future.key] = pickle.loads(future.result())
            # If it were kept, Dask would work it out again when its worker dies.
            future.release()
            tick()
    except BaseException:
        client.cancel(futures)
        raise
    return [results[future.key] for future in futures]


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
