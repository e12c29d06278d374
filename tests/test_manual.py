"""The manual's commands run, its output is real, and its tables and links are whole."""

import re
import shlex
from pathlib import Path

import pytest

import swipt_phy as sp
from swipt_phy.cli.app import main

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def swipt(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code


@pytest.mark.parametrize("name", ["README.md", "docs/commands.md", "docs/power-control.md"])
def test_commands_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(ROOT / name, "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("swipt ")]
    assert commands
    assert [swipt(*command) for command in commands] == [0] * len(commands)


def test_the_readme_shows_the_real_output(capsys):
    assert swipt("validate") == 0
    number = re.compile(r"[-+]?\d[\d.]*")
    real, shown = capsys.readouterr().out, blocks(README, "text")[0]
    assert number.sub("", real).split() == number.sub("", shown).split()
    # Another processor's rounding can flip a block, and with it the last digit of a rate.
    real, shown = (list(map(float, number.findall(text))) for text in (real, shown))
    assert real == pytest.approx(shown, rel=0.01, abs=0.002)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_snippets_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for code in blocks(page, "python"):
        exec(code, {})
        assert capsys.readouterr().out or list(tmp_path.iterdir())


def test_every_key_field_and_name_is_documented():
    def names(value):
        if isinstance(value, dict):
            return set(value).union(*map(names, value.values()))
        return set().union(*map(names, value)) if isinstance(value, list) else set()

    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    code_words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    assert names(sp.run({"run": {"symbols": 10}}).to_dict()) | set(sp.__all__) <= code_words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )
