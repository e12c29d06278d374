"""The page of several runs: an overview, then each run in full."""

from collections.abc import Sequence

from markupsafe import Markup

from swipt_phy.link.results import RunResult
from swipt_phy.report.html.markup import (
    FULL_WIDTH_IN,
    banner,
    bullets,
    note,
    page,
    plot,
    section,
    table,
    tag,
)
from swipt_phy.report.html.run import AGREEMENT, ERROR_BARS, run_body
from swipt_phy.report.plots.streams import all_gaps, all_goodputs
from swipt_phy.report.tables.link import validation_rows
from swipt_phy.report.view.link import all_failures, pass_count

_GAPS = "Measured minus predicted SNR of every stream, by configuration"
_GOODPUTS = "Goodput of every stream under Shannon’s limit"


def validation_page(results: Sequence[RunResult]) -> str:
    word = "PASS" if all(result.verdict == "pass" for result in results) else "FAIL"
    heading = pass_count(results)
    gaps = plot(all_gaps, results, _GAPS, ERROR_BARS, FULL_WIDTH_IN, bottom=0.55)
    goodputs = plot(all_goodputs, results, _GOODPUTS, width_in=FULL_WIDTH_IN, right=1.9, top=0.1)
    return page(
        f"{word}: {heading}",
        _verdict(results, word, heading),
        _overview(results),
        note(
            "A gap is the measured value minus the prediction; each run’s largest is shown. Each name "
            "leads to that run’s "
            "evidence, scenario and seed."
        ),
        section("SNR gaps of all streams", gaps),
        section("Goodput of all streams", goodputs),
        *(tag("article", run_body(result, level=2), id=f"run-{n}") for n, result in enumerate(results)),
    )


def _verdict(results: Sequence[RunResult], word: str, heading: str) -> Markup:
    failures = all_failures(results)
    remarks = [f"{r.scenario.configuration}: {remark}" for r in results for remark in r.warnings]
    if failures:
        return banner(word, "bad", heading, bullets(failures + remarks))
    tone = "good" if all(result.goodput for result in results) else "mixed"
    return banner(word, tone, heading, tag("p", AGREEMENT), bullets(remarks))


def _overview(results: Sequence[RunResult]) -> Markup:
    content = validation_rows(results)
    for n, row in enumerate(content.rows):
        row[0] = tag("a", row[0], href=f"#run-{n}")
    return table(content._replace(left=2), "Configurations")
