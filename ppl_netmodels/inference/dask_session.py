"""The tasks of one fit on a Dask cluster, whose workers keep the shared arrays from one stage to the next."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from distributed import Client, Future, as_completed

from . import parcels
from .parcels import Bundle, Call

#: By its id, an array's name and the array, which is kept so that no other takes the id.
_Seen = dict[int, tuple[str, np.ndarray]]


class Session:
    def __init__(self, client: Client) -> None:
        self.client = client
        #: By name, each array that was sent, and the key of its bundle.
        self._arrays: dict[str, np.ndarray] = {}
        self._homes: dict[str, str] = {}
        self._bundles: dict[str, Future] = {}
        #: By a bundle's key and a worker. Dask drops spare copies between stages, but not a task's only result.
        self._holders: dict[tuple[str, str], Future] = {}

    def run(
        self,
        task: Callable[[Any, Any], Any],
        shared: object,
        items: Sequence[object],
        tick: Callable[[], object],
    ) -> list[Any]:
        """The results in order. `tick` is called as each one arrives."""
        call, seen, new = self._packed(task, shared)
        sent, needed = self._sent(call), set(call.homes.values())
        running: dict[Future, int] = {}
        results: list[Any] = [None] * len(items)
        arrivals = as_completed(loop=self.client.loop)

        def start(index: int, keys: set[str], **place: Any) -> None:
            # Only the very arrays of the shared data go by name: a task may change an equal one of its own.
            item = parcels.pack(items[index], lambda array: seen.get(id(array), (None,))[0])
            future = self._submit(parcels.answer, sent, item, *(self._bundles[key] for key in keys), **place)
            running[future] = index
            arrivals.add(future)

        try:
            for index in range(len(items)):
                start(index, new)
            for future in arrivals:
                reply, index = future.result(), running.pop(future)
                # If it were kept, Dask would work it out again when its worker dies.
                future.release()
                for key in needed:
                    self._hold(key, reply.worker)
                if reply.packed is None:
                    start(index, needed, workers=[reply.worker], allow_other_workers=True)
                else:
                    results[index] = parcels.unpack(reply.packed, self._arrays)
                    tick()
        except BaseException:
            self.client.cancel(list(running))
            raise
        finally:
            sent.release()
        return results

    def close(self) -> None:
        for future in (*self._holders.values(), *self._bundles.values()):
            future.release()

    def _packed(self, task: object, shared: object) -> tuple[Call, _Seen, set[str]]:
        """The call, its arrays, and the key of the bundle of new ones if there are any."""
        seen: _Seen = {}
        bundle = Bundle()

        def name(array: np.ndarray) -> str:
            if id(array) not in seen:
                seen[id(array)] = parcels.name_of(array), array
            own = seen[id(array)][0]
            if own not in self._arrays:
                self._arrays[own] = bundle.arrays[own] = array
                self._homes[own] = bundle.key
            return own

        packed = parcels.pack((task, shared), name)
        if bundle.arrays:
            self._bundles[bundle.key] = self._sent(bundle)
        homes = {own: self._homes[own] for own, _ in seen.values()}
        seen |= {id(self._arrays[own]): (own, self._arrays[own]) for own in homes}
        return Call(packed, homes), seen, {bundle.key} & self._bundles.keys()

    def _sent(self, parcel: Bundle | Call) -> Future:
        # A task and not a scatter: the scheduler can then make it again if the workers that hold it die.
        return self._submit(parcels.kept, parcel)

    def _hold(self, key: str, worker: str) -> None:
        if (key, worker) not in self._holders:
            self._holders[key, worker] = self._submit(
                parcels.kept, self._bundles[key], workers=[worker], priority=1
            )

    def _submit(self, function: Callable[..., object], *arguments: object, **place: Any) -> Future:
        with warnings.catch_warnings():
            # Its advice is to scatter.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False, **place)
