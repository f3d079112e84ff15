"""The package's own models, which are those that the command and saved fits can name."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from .fitting.base import Model

_FOLDERS = {
    "LPCM": "lpcm",
    "MMESBM": "mmsb",
    "MMSB": "mmsb",
    "SBM": "sbm",
    "CopulaMMSB": "copula",
    "DyadSBM": "dyad_sbm",
    "DynamicMMSB": "dynamic",
    "LogisticNormalMMSB": "dynamic",
}


class _Models(Mapping[str, type[Model]]):
    """Imports only the models that are asked for."""

    def __getitem__(self, name: str) -> type[Model]:
        return getattr(import_module(f".models.{_FOLDERS[name]}", __package__), name)

    def __iter__(self) -> Iterator[str]:
        return iter(_FOLDERS)

    def __len__(self) -> int:
        return len(_FOLDERS)


MODELS = _Models()


def is_own(kind: type[Model]) -> bool:
    return MODELS.get(kind.__name__) is kind
