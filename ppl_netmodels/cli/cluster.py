"""The connection behind --scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import NetModelsError

_SECONDS_TO_CONNECT = 5


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A Dask client for this address, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise NetModelsError("--scheduler needs Dask. Install ppl-netmodels[dask].") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NetModelsError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`, or "
            "leave --scheduler out."
        ) from None
    with client:
        yield client
