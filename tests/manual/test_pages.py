"""The manual's commands and snippets run, its output is real, and its links lead somewhere."""

import math
import re
import shlex
import shutil
import tomllib

import matplotlib.pyplot as plt
import pytest

from swipt_phy.cli.app import main
from tests.manual.pages import PAGES, ROOT, blocks, prose, text

NUMBER = re.compile(r"[-+]?\d[\d.]*")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("swipt ")]


def each(find):
    return [
        pytest.param(item, id=f"{name_of(page)}-{number}")
        for page in PAGES
        for number, item in enumerate(find(page))
    ]


def swipt(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The reader's working folder."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=name_of)
def test_commands_run_in_order(page, folder, capsys):
    for command in commands(page):
        assert swipt(*command) == 0, shlex.join(command)
    if page == ROOT / "README.md":
        printed = capsys.readouterr()
        assert "warning" not in (printed.out + printed.err).lower()


@pytest.mark.slow
@pytest.mark.parametrize("code", each(lambda page: blocks(page, "python")))
def test_python_snippet_runs_by_itself(code, folder, capsys):
    exec(code, {})
    assert capsys.readouterr().out or len(list(folder.iterdir())) > 1


@pytest.mark.parametrize("code", each(lambda page: blocks(page, "toml")))
def test_toml_snippet_is_toml(code):
    assert tomllib.loads(code)


@pytest.mark.slow
def test_the_readme_shows_the_real_output(capsys):
    assert swipt("validate") == 0
    real, shown = capsys.readouterr().out, blocks(ROOT / "README.md", "text")[0]
    assert NUMBER.sub("", real).split() == NUMBER.sub("", shown).split()
    # Another processor's rounding can flip a block, and with it the last digit of a rate.
    real, shown = (list(map(float, NUMBER.findall(output))) for output in (real, shown))
    assert real == pytest.approx(shown, rel=0.01, abs=0.002)


def test_the_guide_finds_the_range_that_friis_gives(capsys):
    page = ROOT / "docs" / "guide" / "own-link.md"
    exec(blocks(page, "python")[0], {})
    printed = capsys.readouterr().out.strip()
    # 30 dBm, antennas of 6 and 2 dBi, and a need of -15 dBm behind an efficiency of 0.3.
    friis_m = 299_792_458 / 915e6 / (4 * math.pi) * math.sqrt(0.3 * 10 ** ((30 + 6 + 2 + 15) / 10))
    assert printed == f"{friis_m:.2f} m"
    assert f"It prints {printed}" in text(page)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    def leads_somewhere(target):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        return path.exists() and (not anchor or anchor in anchors(path))

    targets = re.findall(r"\]\((?!https?://)([^)]+)\)", prose(page))
    assert [target for target in targets if not leads_somewhere(target)] == []
