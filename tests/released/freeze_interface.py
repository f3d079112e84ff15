"""Describes the public interface of whichever release is installed, from its API reference.

python tests/released/freeze_interface.py docs/reference.md > tests/released/interface.json
"""

import contextlib
import dataclasses
import inspect
import json
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

import typer.main

import ppl_netmodels as pn
from ppl_netmodels.cli import main as run
from ppl_netmodels.cli.commands import app

HOOKS = {
    "Model": ["_variables", "_program", "_link_probability", "_guesses", "_ascent"],
    "Ascent": ["init", "step", "posterior"],
}
COMMANDS = [
    "fit karate --groups 2 --restarts 2",
    "compare karate --groups 2 --restarts 2 --chains 2 --warmup 40 --draws 20",
    "select karate --groups 1-2 --folds 2 --restarts 2",
    "simulate --groups 2 --n-nodes 10",
]
#: Classes whose constructor is in the reference. Users never build the others.
BUILT = (pn.extend.Model, pn.extend.Variable, pn.extend.Program)
BUILT += tuple(getattr(pn.extend, name) for name in ("Beta", "Dirichlet", "Gamma", "Normal", "Point"))


def parameters(function):
    """The name, kind and default of each."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def member(kind, name):
    found = getattr(kind, name, None)
    return parameters(found) if inspect.isroutine(found) and callable(found) else "attribute"


def members(kind):
    if issubclass(kind, Exception):
        return []
    if issubclass(kind, tuple):
        return list(kind._fields)
    if issubclass(kind, BUILT[2:]):
        return [field.name for field in dataclasses.fields(kind)]
    if kind is pn.extend.Ascent:
        return []
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in (*dir(kind), *fields) if not name.startswith("_")})


def described(path):
    value = pkgutil.resolve_name(path)
    if inspect.ismodule(value):
        return {f"{path}.{name}": parameters(getattr(value, name)) for name in value.__all__}
    if not inspect.isclass(value):
        return {path: parameters(value)}
    names = members(value) + HOOKS.get(value.__name__, [])
    own = parameters(value) if issubclass(value, BUILT) else "attribute"
    return {path: own} | {f"{path}.{name}": member(value, name) for name in names}


def flags():
    group = typer.main.get_command(app)
    return {
        name: {
            spelling: "required" if flag.required else str(flag.default)
            for flag in command.params
            for spelling in (*flag.opts, *flag.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def outputs(command, folder):
    """The files that a command writes, with the header of each table."""
    with contextlib.redirect_stdout(sys.stderr), contextlib.suppress(SystemExit):
        run([*command.split(), "--out", str(folder)])
    return {
        path.name: path.read_text("utf-8").splitlines()[0].split(",") if path.suffix == ".csv" else []
        for path in sorted(Path(folder).iterdir())
    }


def main(reference):
    paths = re.findall(r"^::: (\S+)", Path(reference).read_text("utf-8"), re.MULTILINE)
    names = {name: value for path in paths for name, value in described(path).items()}
    with tempfile.TemporaryDirectory() as folder:
        written = {command: outputs(command, Path(folder, str(i))) for i, command in enumerate(COMMANDS)}
    parts = {"names": names, "flags": flags(), "outputs": written}
    rows = {k: ",\n".join(json.dumps(dict([row]))[1:-1] for row in part.items()) for k, part in parts.items()}
    print("{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in rows.items()) + "}")


if __name__ == "__main__":
    main(sys.argv[1])
