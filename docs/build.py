"""`python docs/build.py [FOLDER]` makes the manual a site, in build/site by default.

Zensical has no hooks. So the pages and the notebooks are first gathered in a temporary folder, and the equations are
rendered afterwards. A broken link, a faulty docstring or equation, or a page that the menu lacks is an error.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import equations
import yaml

import course

ROOT = Path(__file__).resolve().parents[1]
DOCS, NOTEBOOKS = ROOT / "docs", ROOT / "notebooks"
#: Code, which is left as it is, or a link to a file.
_LINK = re.compile(r"^(`{3,}).*?^\1|\]\(([\w./-]+)(#[^)\s]*)?\)", re.DOTALL | re.MULTILINE)


def places() -> dict[Path, Path]:
    """Each file that the site takes from the repository, and its place among the site's sources."""
    own = [path for path in sorted(DOCS.rglob("*")) if path.suffix in (".md", ".png", ".css")]
    return {
        **{path: path.relative_to(DOCS) for path in own},
        ROOT / "CONTRIBUTING.md": Path("contributing.md"),
        ROOT / "CHANGELOG.md": Path("changelog.md"),
        NOTEBOOKS / "README.md": Path("course/index.md"),
        **{path: Path("course", f"{path.stem}.md") for path in sorted(NOTEBOOKS.glob("*.ipynb"))},
    }


def relinked(text: str, source: Path, placed: dict[Path, Path]) -> str:
    """Links are written to work in the repository, and here they follow the files to their places."""

    def moved(link: re.Match[str]) -> str:
        if link[1] or (target := (source.parent / link[2]).resolve()) not in placed:
            return link[0]
        return f"]({Path(os.path.relpath(placed[target], placed[source].parent)).as_posix()}{link[3] or ''})"

    return _LINK.sub(moved, text)


def gather(project: Path) -> None:
    placed = places()
    for source, place in placed.items():
        (copy := project / "docs" / place).parent.mkdir(parents=True, exist_ok=True)
        if source.suffix == ".ipynb":
            copy.write_text(relinked(course.as_markdown(source, copy.parent), source, placed), "utf-8")
        elif source.suffix == ".md":
            copy.write_text(relinked(source.read_text("utf-8"), source, placed), "utf-8")
        else:
            shutil.copy(source, copy)
    settings = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))
    lessons = next(section["Course"] for section in settings["nav"] if "Course" in section)
    lessons += [place.as_posix() for source, place in placed.items() if source.suffix == ".ipynb"]
    listed = re.findall(r"[\w/-]+\.md", str(settings["nav"]))
    if odd := {place.as_posix() for place in placed.values() if place.suffix == ".md"} ^ set(listed):
        sys.exit(f"The pages and the nav of mkdocs.yml differ in {', '.join(sorted(odd))}.")
    settings["plugins"]["mkdocstrings"]["handlers"]["python"]["paths"] = [str(ROOT)]
    (project / "mkdocs.yml").write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")


def build(site: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        gather(project := Path(folder))
        command = [sys.executable, "-m", "zensical", "build", "--strict"]
        done = subprocess.run(command, cwd=project, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        sys.stdout.buffer.write(done.stdout)
        # Zensical only prints the faults that griffe finds in docstrings.
        if done.returncode or b"griffe:" in done.stdout:
            sys.exit("The site was not built, because of the faults above.")
        for page in (project / "site").rglob("*.html"):
            page.write_text(equations.with_mathml(page.read_text("utf-8")), "utf-8")
        shutil.copytree(project / "site", site, dirs_exist_ok=True)
    print(f"The manual is at {site / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "build" / "site")
