"""From a result to its page on disk."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import StrPath, write_atomically
from swipt_phy.link.results import RunResult
from swipt_phy.report.html.file import check_page_path
from swipt_phy.report.html.markup import page_html
from swipt_phy.report.sections import sections_of
from swipt_phy.sdr.results import ReceiveResult
from swipt_phy.study.timeline.results import TimelineResult


def write_report(
    result: RunResult | Sequence[RunResult] | ReceiveResult | TimelineResult, path: StrPath
) -> None:
    """Write the page of `--report`: one HTML file that needs no network.

    Args:
        result: that of `run`, `receive` or `timeline`, or a list of runs. A run shows its spectrum and
            constellations only if it was made with `keep_samples=True`.
        path: a name that ends in .html. The page replaces an earlier report, but no other file.

    Returns:
        None.

    Example:
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario)
        >>> sp.plots.write_report(result, "link.html")
    """
    check_page_path(Path(path), "path")
    if not _has_page(result):
        raise InputError(
            "result: a report needs a RunResult, a list of them, a ReceiveResult or a TimelineResult"
        )
    page = page_html(sections_of(result), result)
    # A file name that is not valid Unicode shows as escapes.
    write_atomically(Path(path), page.encode("utf-8", "backslashreplace"))


def _has_page(result: object) -> bool:
    if isinstance(result, Sequence):
        return len(result) > 0 and all(isinstance(item, RunResult) for item in result)
    return isinstance(result, RunResult | ReceiveResult | TimelineResult)
