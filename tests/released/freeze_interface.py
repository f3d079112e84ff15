"""Describes the interface that a release's manual shows. Run it in a checkout of that release's docs and code:

PYTHONPATH=CHECKOUT:tests python tests/released/freeze_interface.py CHECKOUT > tests/released/interface.json
"""

import contextlib
import inspect
import json
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

import typer.main

from ppl_netmodels.cli import main as run
from ppl_netmodels.cli.commands import app

from reference_page import described, entries

COMMANDS = [
    "fit karate --model mmsb --groups 2 --restarts 2",
    "compare karate --model mmsb --groups 2 --restarts 2 --chains 2 --warmup 40 --draws 20",
    "select karate --model mmsb --groups 1-2 --folds 2 --restarts 2",
    "simulate --model mmsb --groups 2 --n-nodes 10",
]
#: The calls that return the classes which users never import.
MAKERS = [
    *("Fit.members", "average", "bootstrap", "compare", "compare_models"),
    *("cross_validate", "evaluate_forecasts", "goodness_of_fit", "select"),
]


def parameters(function):
    """The name, kind and default of each."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def resolved(name):
    """What `pn.NAME` is, where "compare()" stands for the class that `pn.compare` returns."""
    if name.endswith("()"):
        return inspect.signature(resolved(name[:-2]), eval_str=True).return_annotation
    return pkgutil.resolve_name(f"ppl_netmodels.{name}")


def shape(value):
    """How it is used: by a call with these parameters, or as an attribute."""
    return parameters(value) if inspect.isroutine(value) and callable(value) else "attribute"


def names(checkout):
    """The reference's names as users reach them, and those that the manual's code imports."""
    returned = {resolved(f"{call}()"): f"{call}()" for call in MAKERS}
    made = {
        f"{kind.__module__}.{kind.__name__}".removeprefix("ppl_netmodels."): call
        for kind, call in returned.items()
    }
    found = {}
    for entry in entries(checkout / "docs" / "reference.md"):
        owner, _, member = entry.name.rpartition(".")
        name = made.get(entry.name) or (f"{made[owner]}.{member}" if owner in made else entry.name)
        if not inspect.isclass(entry.value):
            found[name] = shape(entry.value)
            continue
        if entry.name not in made:
            is_called = entry.called and not issubclass(entry.value, Exception)
            found[name] = parameters(entry.value) if is_called else "attribute"
        found |= {f"{name}.{field}": "attribute" for field in sorted(described(entry.doc, "Attributes"))}
    # A model's package offers its programs. The modules inside it are private.
    found = {name: value for name, value in found.items() if not re.match(r"models(\.\w+){3}", name)}
    for page in sorted([*checkout.glob("docs/**/*.md"), *checkout.glob("notebooks/*.py")]):
        for module, name in re.findall(
            r"^from ppl_netmodels\.(\S+) import (\w+)$", page.read_text("utf-8"), re.M
        ):
            found[f"{module}.{name}"] = shape(resolved(f"{module}.{name}"))
    return found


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


def main(checkout):
    with tempfile.TemporaryDirectory() as folder:
        written = {command: outputs(command, Path(folder, str(i))) for i, command in enumerate(COMMANDS)}
    parts = {"names": names(Path(checkout)), "flags": flags(), "outputs": written}
    rows = {k: ",\n".join(json.dumps(dict([row]))[1:-1] for row in part.items()) for k, part in parts.items()}
    print("{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in rows.items()) + "}")


if __name__ == "__main__":
    main(sys.argv[1])
