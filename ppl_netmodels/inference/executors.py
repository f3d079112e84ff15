"""Handing tasks to a `concurrent.futures` executor or a Dask client, with one copy of the data a worker."""

import pickle
import tempfile
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from ..errors import NetModelsError

Task = Callable[[Any, Any], Any]


class Pool(Protocol):
    """A `concurrent.futures` executor, or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any: ...


def check(executor: Any) -> None:
    """Refuse what cannot run our tasks."""
    if executor is None or _is_dask(executor):
        return
    if not isinstance(executor, Executor):
        raise NetModelsError(
            "executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {executor!r}. Leave it out to use this machine's cores."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise NetModelsError(
            "JAX deadlocks in forked processes. Use ProcessPoolExecutor("
            "mp_context=multiprocessing.get_context('spawn')), or leave executor out."
        )


def run_on(
    executor: Any, task: Task, shared: Any, items: Sequence[Any], tick: Callable[[], Any]
) -> list[Any]:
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
    again = {i: executor.submit(task, shared, items[i]) for i, (found, _) in enumerate(results) if not found}
    return [again[i].result() if i in again else result for i, (_, result) in enumerate(results)]


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info") and hasattr(executor, "submit")


def _gather(futures: list[Any], completed: Callable[[Any], Any], tick: Callable[[], Any]) -> list[Any]:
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


def _from_file(task: Task, path: Path, item: Any) -> tuple[bool, Any]:
    return (True, task(_read(path), item)) if path.exists() else (False, None)


class _Parcel:
    """Hides a value from Dask, which would search its tuples and dicts for tasks, and rebuild them."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _kept(parcel: _Parcel) -> _Parcel:
    return parcel


def _unpacked(task: Task, shared: _Parcel, item: _Parcel) -> _Parcel:
    return _Parcel(task(shared.value, item.value))


def _on_dask(
    client: Any, task: Task, shared: Any, items: Sequence[Any], tick: Callable[[], Any]
) -> list[Any]:
    from distributed import as_completed as dask_completed

    # A task and not a scatter: the scheduler can then make it again if the workers that hold it die.
    data = client.submit(_kept, _Parcel(shared), pure=False)
    futures = [client.submit(_unpacked, task, data, _Parcel(item), pure=False) for item in items]
    parcels = _gather(futures, lambda fs: dask_completed(fs, loop=client.loop), tick)
    return [parcel.value for parcel in parcels]
