"""Handing tasks to a `concurrent.futures` executor or a Dask client, with one copy of the data a worker."""

import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeGuard, TypeVar

from ..errors import NetModelsError, shown

if TYPE_CHECKING:
    from distributed import Client

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")
Task = Callable[[Shared, Item], Out]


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
        return _gather([executor.submit(task, shared, item) for item in items], as_completed, tick)
    # An executor cannot address its workers, so each reads the data from a private file, once.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, uuid.uuid4().hex)
        path.write_bytes(pickle.dumps(shared))
        results = _gather(
            [executor.submit(_from_file, task, path, item) for item in items], as_completed, tick
        )
    # Workers on other machines cannot see that file, and get the data with the task.
    again = {i: executor.submit(task, shared, items[i]) for i, found in enumerate(results) if not found}
    return [again[i].result() if i in again else found[0] for i, found in enumerate(results)]


def _is_dask(executor: object) -> "TypeGuard[Client]":
    return (
        not isinstance(executor, type) and hasattr(executor, "scheduler_info") and hasattr(executor, "submit")
    )


def _gather(
    futures: list[Future[Out]], completed: Callable[..., Iterable[Future[Out]]], tick: Callable[[], object]
) -> list[Out]:
    try:
        for future in completed(futures):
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


class _Parcel(Generic[Item]):
    """Hides a value from Dask, which would search its tuples and dicts for tasks, and rebuild them."""

    def __init__(self, value: Item) -> None:
        self.value = value


def _kept(parcel: _Parcel[Item]) -> _Parcel[Item]:
    return parcel


def _unpacked(task: Task[Shared, Item, Out], shared: _Parcel[Shared], item: _Parcel[Item]) -> _Parcel[Out]:
    return _Parcel(task(shared.value, item.value))


def _on_dask(
    client: "Client",
    task: Task[Shared, Item, Out],
    shared: Shared,
    items: Sequence[Item],
    tick: Callable[[], object],
) -> list[Out]:
    from distributed import as_completed as dask_completed

    # A task and not a scatter: the scheduler can then make it again if the workers that hold it die.
    data = client.submit(_kept, _Parcel(shared), pure=False)
    futures: list[Any] = [client.submit(_unpacked, task, data, _Parcel(item), pure=False) for item in items]
    parcels = _gather(futures, lambda fs: dask_completed(fs, loop=client.loop), tick)
    return [parcel.value for parcel in parcels]
