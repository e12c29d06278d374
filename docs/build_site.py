"""Build the manual as a site in build/docs. `make docs` runs this.

The pages are plain Markdown, written to be read in the repository. So Sphinx works on a copy of them, to
which this adds the navigation, the API pages, and a page for each file outside docs/ that a link leads to.
"""

import importlib
import inspect
import posixpath
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
from markdown_it import MarkdownIt
from sphinx.cmd.build import build_main

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
COPY, SITE = ROOT / "build" / "docs-source", ROOT / "build" / "docs"
API = ("swipt_phy", "swipt_phy.plots", "swipt_phy.kernels")
# Each section is a folder. A page that is missing here fails the build.
NAVIGATION = {
    "Tutorials": "1-formula-to-waveform 2-lab-bench 3-own-beams 4-export-and-capture 5-outage-study",
    "Guide": "first-link own-link channels several-mobiles sweeps rectennas duty-cycle impairments sdr",
    "Reference": "conventions scenario commands results python files studies captures warnings "
    + " ".join(("swipt.sigmf-ext", *API)),
    "Methods": "model validation power-control sharing-planner paper coding rectennas timelines impairments "
    "receiver performance",
}
PICTURES = (".png", ".svg", ".jpg")
LANGUAGES = {".py": "python", ".toml": "toml"}


def place(path: Path) -> str:
    """Where a file or folder of the repository stands in the copy."""
    if path in (DOCS, DOCS / "README.md"):
        return "index.md"
    is_shown_as_is = path.suffix in (".md", ".ipynb", *PICTURES)
    if is_shown_as_is and path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # A web server would hide a name that begins with a dot.
    name = f"repository/{path.relative_to(ROOT).as_posix()}".replace("/.", "/_")
    return name if is_shown_as_is else f"{name}.md"


def links(markdown: str) -> Iterator[str]:
    """The paths that links and pictures lead to, without their anchors. Sphinx checks those."""
    for block in MarkdownIt("commonmark").enable("table").parse(markdown):
        for token in block.children or ():
            url = urlsplit(str(token.attrs.get("href") or token.attrs.get("src") or ""))
            if url.path and not url.scheme:
                yield url.path


def listing(path: Path) -> str:
    """A page that shows a folder, or a file that is no page."""
    if path.is_dir():
        files = sorted(each.name for each in path.iterdir() if each.is_file())
        body = "\n".join(f"- [`{name}`]({path.name}/{name})" for name in files if name[0] != ".")
    else:
        text = path.read_text("utf-8", errors="replace")
        body = f"``````{LANGUAGES.get(path.suffix, 'text')}\n{text}\n``````"
    return f"# `{path.relative_to(ROOT).as_posix()}`\n\n{body}\n"


def copy(path: Path, broken: list[str]) -> None:
    """Copy a page and all that it links to, and note each link that leads nowhere."""
    target = COPY / place(path)
    if target.exists():
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    target.touch()

    def relinked(markdown: str) -> str:
        moved = {}
        for link in dict.fromkeys(links(markdown)):
            linked = (path.parent / unquote(link)).resolve()
            if linked.exists() and linked.is_relative_to(ROOT):
                copy(linked, broken)
                moved[link] = posixpath.relpath(place(linked), posixpath.dirname(place(path)) or ".")
            else:
                broken.append(f"{path.relative_to(ROOT)}: the link to {link} leads nowhere.")
        return re.sub(r"(?<=\]\()[^\s)#]+", lambda found: moved.get(found[0], found[0]), markdown)

    if path.suffix in PICTURES:
        shutil.copyfile(path, target)
    elif path.suffix == ".ipynb":
        notebook = nbformat.read(path, as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = relinked(cell.source)
        nbformat.write(notebook, target)
    else:
        text = relinked(path.read_text("utf-8") if path.suffix == ".md" else listing(path))
        outside_navigation = "---\norphan: true\n---\n" if place(path).startswith("repository/") else ""
        target.write_text(outside_navigation + text, "utf-8")


def api_page(name: str) -> str:
    """A page with the docstring of each public name of a module."""
    module, title = importlib.import_module(name), f"API: ``{name}``"
    parts = [f"{title}\n{'=' * len(title)}", f".. automodule:: {name}"]
    for member in sorted(module.__all__, key=str.swapcase):  # functions first
        value = getattr(module, member)
        if inspect.isclass(value):
            # A user never builds a result, so its long list of arguments is left out.
            heading = f".. autoclass:: {member}{'()' if member.endswith('Result') else ''}"
            parts.append(f"{heading}\n   :members:\n   :inherited-members: BaseModel, BaseException")
        elif callable(value):
            parts.append(f".. autofunction:: {member}")
        else:
            parts.append(f".. data:: {member}\n\n   ``{value!r}``")
    return "\n\n".join(parts) + "\n"


def navigation() -> Iterator[str]:
    for caption, pages in NAVIGATION.items():
        entries = "\n".join(f"{caption.lower()}/{page}" for page in pages.split())
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def main() -> int:
    for folder in (COPY, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    broken: list[str] = []
    for page in sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md"), *DOCS.glob("tutorials/*.ipynb")]):
        copy(page, broken)
    if broken:
        print(*broken, sep="\n", file=sys.stderr)
        return 1
    for name in API:
        (COPY / "reference" / f"{name}.rst").write_text(api_page(name), "utf-8")
    with (COPY / "index.md").open("a", encoding="utf-8") as home:
        home.writelines(navigation())
    options = ["--quiet", "--fail-on-warning", "--conf-dir", DOCS, "--doctree-dir", COPY / ".doctrees"]
    status = build_main([*map(str, [*options, COPY, SITE]), *sys.argv[1:]])
    if status == 0:
        print(f"The site is in {(SITE / 'index.html').relative_to(ROOT)}.")
    return status


if __name__ == "__main__":
    sys.exit(main())
