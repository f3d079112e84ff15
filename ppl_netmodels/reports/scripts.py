"""The page's scripts, and the data that they read."""

import base64
import gzip
import json
from functools import cache
from hashlib import sha256
from importlib import resources, util
from pathlib import Path

_BUNDLES, _OWN = ("bokeh", "bokeh-api"), ("table.js", "network.js", "page.js")


def own(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def inlined() -> tuple[str, ...]:
    """Bokeh's, and then ours."""
    return *_bokeh(), "\n".join(map(own, _OWN))


@cache
def allowed() -> str:
    """For the page's content security policy, so that no other script can run."""
    digests = (base64.b64encode(sha256(script.encode()).digest()).decode() for script in inlined())
    return " ".join(f"'sha256-{digest}'" for digest in digests)


def packed(data: object) -> str:
    """Compressed, and in letters that mean nothing to HTML."""
    text = json.dumps(data, allow_nan=False, separators=(",", ":"))
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _bokeh() -> list[str]:
    """Straight from its files where they are found, since importing it takes longer than a small fit."""
    spec = util.find_spec("bokeh")
    folder = Path((spec and spec.origin) or "").parent / "server" / "static" / "js"
    paths = [folder / f"{name}.min.js" for name in _BUNDLES]
    if all(path.exists() for path in paths):
        return [path.read_text(encoding="utf-8") for path in paths]
    from bokeh.resources import Resources

    return Resources(mode="inline", components=list(_BUNDLES)).js_raw  # type: ignore[arg-type]
