"""The page of several runs: an overview, then each run in full."""

from collections.abc import Sequence

from swipt_phy.link.results import RunResult
from swipt_phy.report.html.markup import (
    FULL_WIDTH_IN,
    Html,
    banner,
    bullets,
    note,
    page,
    plot,
    section,
    table,
    tag,
)
from swipt_phy.report.html.run import AGREEMENT, ERROR_BARS, caveats, run_body
from swipt_phy.report.plots import streams as stream_plots
from swipt_phy.report.tables.link import validation_rows


def validation_page(results: Sequence[RunResult]) -> str:
    passed = sum(result.verdict == "pass" for result in results)
    word = "PASS" if passed == len(results) else "FAIL"
    heading = f"{passed} of {len(results)} configurations pass"
    return page(
        f"{word}: {heading}",
        _verdict(results, word, heading),
        _overview(results),
        note(
            "Gaps are measured less predicted, the largest of each run. Each name leads to that run’s "
            "evidence, scenario and seed."
        ),
        section(
            "SNR gaps of all streams",
            plot(
                lambda ax: stream_plots.all_gaps(ax, results),
                "Measured less predicted SNR of every stream, by configuration",
                ERROR_BARS,
                FULL_WIDTH_IN,
                bottom=0.55,
            ),
        ),
        section(
            "Goodput of all streams",
            plot(
                lambda ax: stream_plots.all_goodputs(ax, results),
                "Goodput of every stream under Shannon’s limit",
                width_in=FULL_WIDTH_IN,
                right=1.9,
                top=0.1,
            ),
        ),
        *(tag("article", run_body(result, level=2), id=f"run-{n}") for n, result in enumerate(results)),
    )


def _verdict(results: Sequence[RunResult], word: str, heading: str) -> Html:
    failures = [f"{r.scenario.configuration}: {failure}" for r in results for failure in r.failures]
    remarks = [f"{r.scenario.configuration}: {remark}" for r in results for remark in caveats(r)]
    if failures:
        return banner(word, "bad", heading, bullets(failures + remarks))
    tone = "good" if all(result.goodput for result in results) else "mixed"
    return banner(word, tone, heading, tag("p", AGREEMENT), bullets(remarks))


def _overview(results: Sequence[RunResult]) -> Html:
    content = validation_rows(results)
    for n, row in enumerate(content.rows):
        row[0] = tag("a", row[0], href=f"#run-{n}")
    return table(content, "Configurations", left=2)
