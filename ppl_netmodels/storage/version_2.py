"""From a manifest of version 2, whose networks have one mode and one relation, to one of version 3.

Everything here describes that version, and must not follow later changes to the package.
"""

from .schema import Code, Json

_MAY_BE_SYMMETRIC = ("beta", "gamma", "inverse_gamma", "normal")
# Arguments that a file may lack, as its fit had them.
_ARGUMENTS = {"DynamicMMSB": {"use_gaps": False}, "CopulaMMSB": {"grow": False}}


def upgrade(manifest: Json, decode: Code, encode: Code) -> Json:
    posterior = {
        name: {"symmetric": False} | entry if entry["family"] in _MAY_BE_SYMMETRIC else entry
        for name, entry in manifest["posterior"].items()
    }
    network = manifest["network"] | {"columns": None, "layers": None}
    model = manifest["model"]
    if not model["outside"]:
        model = model | {"arguments": _ARGUMENTS.get(model["name"], {}) | model["arguments"]}
    return manifest | {"model": model, "network": network, "posterior": posterior}
