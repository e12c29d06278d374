"""One list of sections serves the terminal and the page."""

import pytest

from swipt_phy.report.blocks import Banner, Bullets, Note, Section, SideBySide, Table, plot
from swipt_phy.report.html.markup import page_html
from swipt_phy.report.terminal import print_result
from tests.report.reading import Page


def outage(result, drawn):
    picture = plot(lambda ax, value: drawn.append(value), result, "Outage against distance")
    yield SideBySide([picture, Table("Outage", ["draws", "outage"], [["100", str(result)]])])
    yield Note("small print")
    yield Bullets(["[b]<i>$x$"])


@pytest.fixture
def report():
    drawn = []
    return drawn, (
        Section(lambda _: [Banner("PASS", "good", "a link", [])], only="page"),
        Section(lambda result: outage(result, drawn), "Outage"),
        Section(lambda _: ["", None, Bullets([])], "Nothing to say"),
        Section(lambda _: ["evidence"], "Details", only="page"),
        Section(lambda _: ["summary"], only="terminal"),
    )


def test_a_terminal_prints_the_text_and_draws_nothing(report, capsys):
    drawn, sections = report
    print_result(0.25, sections)
    table, bullets, summary = capsys.readouterr().out.split("\n\n")
    assert table.replace("-", "").split() == ["draws", "outage", "100", "0.25"]
    assert (bullets, summary) == ("- [b]<i>$x$", "summary\n")
    assert not drawn


def test_a_page_shows_the_same_text_with_titles_and_illustrations(report):
    drawn, sections = report
    page = Page(page_html(sections, 0.25))
    page.assert_self_contained()
    text, _ = page.text.split(" Made by")
    assert text == "PASS a link Outage draws outage 100 0.25 small print [b]<i>$x$ Details evidence"
    assert drawn == [0.25]
