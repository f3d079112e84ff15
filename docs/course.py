"""A notebook as a page of the manual, with the outputs that it was saved with."""

import base64
import html
import json
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any


def _prose(text: str) -> str:
    # Python-Markdown reads the inside of a tag only if asked, and needs blank lines that Jupyter does not.
    text = text.replace("<details>", '<details markdown="1">\n')
    return text.replace("</summary>", "</summary>\n\n").replace("</details>", "\n\n</details>")


def _output(output: dict[str, Any], pictures: Iterator[Path]) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        picture = next(pictures)
        picture.write_bytes(base64.b64decode("".join(data["image/png"])))
        return f"![The figure that the code above draws]({picture.name})"
    if "text/html" in data:
        # Without its own style and class, a frame looks like the manual's other tables.
        table = re.sub(r"<style.*?</style>", "", "".join(data["text/html"]), flags=re.DOTALL)
        return f'<div class="output">{re.sub("<table[^>]*>", "<table>", table)}</div>'
    if output["output_type"] == "error":
        raise ValueError(f"A notebook was saved with the error {output['ename']}: {output['evalue']}")
    text = "".join(output.get("text") or data.get("text/plain", ""))
    return f'<div class="output"><pre>{html.escape(text.rstrip())}</pre></div>' if text.strip() else ""


def as_markdown(notebook: Path, folder: Path) -> str:
    """The page's text. Its pictures are written to `folder`."""
    pictures = (folder / f"{notebook.stem}_{number}.png" for number in count(1))
    parts = []
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(_prose(source))
        elif cell["cell_type"] == "code":
            parts.append(f"````python\n{source}\n````")
            parts.extend(_output(output, pictures) for output in cell["outputs"])
    return "\n\n".join(parts) + "\n"
