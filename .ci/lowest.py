"""Prints each dependency in pyproject.toml pinned to its lower bound, as pip's constraints."""

import tomllib
from pathlib import Path

for requirement in tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]:
    name, version = requirement.split(">=")
    print(f"{name}=={version}")
