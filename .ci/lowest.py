"""Prints each dependency in pyproject.toml pinned to its lower bound, as pip's constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    name, version = requirement.split(">=")
    # A constraint takes neither extras nor an upper bound.
    print(f"{name.split('[')[0]}=={version.split(',')[0]}")
