"""The report of several runs: an overview and, on a page, each run in full."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from swipt_phy.link.results import RunResult
from swipt_phy.report.blocks import Banner, Block, Bullets, Chapter, Columns, Note, Section, plot, tabulate
from swipt_phy.report.plots.streams import gaps_of_runs, goodputs_of_runs
from swipt_phy.report.sections import run
from swipt_phy.report.view.link import largest_harvest_gap_percent
from swipt_phy.report.view.streams import snr_gap_db, stream_with_largest_gap
from swipt_phy.report.view.text import number


def _banner(results: Sequence[RunResult]) -> Iterator[Block]:
    word = "PASS" if all(result.verdict == "pass" for result in results) else "FAIL"
    failures = _failures(results)
    warnings = [f"{result.scenario.configuration}: {text}" for result in results for text in result.warnings]
    if failures:
        yield Banner(word, "bad", _pass_count(results), [Bullets(failures + warnings)])
        return
    all_carry_data = all(result.goodput for result in results)
    details: list[str | Bullets] = [run.AGREEMENT, Bullets(warnings)]
    yield Banner(word, "good" if all_carry_data else "mixed", _pass_count(results), details)


def _overview(results: Sequence[RunResult]) -> Iterator[Block]:
    """Give each run's verdict, largest gaps and rates in one row."""
    columns: Columns[RunResult] = {
        "configuration\n": lambda result: result.scenario.configuration,
        "verdict\n": lambda result: "pass" if result.verdict == "pass" else "FAIL",
        "SNR\ngap dB": lambda result: number(_largest_snr_gap_db(result), "+z.3f"),
        "harvest\ngap %": lambda result: number(largest_harvest_gap_percent(result), "+z.2f"),
        "paper\nbit/s/Hz": lambda result: number(result.spectral_efficiency),
        "goodput\nbit/s/Hz": lambda result: number(result.goodput),
        "net\nMbit/s": lambda result: number(result.throughput_bps / 1e6, ".1f"),
    }
    links = [f"#{_anchor(index)}" for index in range(len(results))]
    yield replace(tabulate("Configurations", results, columns), links=links)
    yield Note(
        "A gap is the measured value minus the prediction; each run’s largest is shown. Each name "
        "leads to that run’s evidence, scenario and seed."
    )


def _snr_gaps(results: Sequence[RunResult]) -> Iterator[Block]:
    alt = "Measured minus predicted SNR of every stream, by configuration"
    yield plot(gaps_of_runs, results, alt, run.ERROR_BARS, bottom_in=0.55)


def _goodputs(results: Sequence[RunResult]) -> Iterator[Block]:
    alt = "Goodput of every stream under Shannon’s limit"
    yield plot(goodputs_of_runs, results, alt, right_in=1.9, top_in=0.1)


def _runs(results: Sequence[RunResult]) -> Iterator[Block]:
    for index, result in enumerate(results):
        yield Chapter(_anchor(index), run.SECTIONS, result)


def _summary(results: Sequence[RunResult]) -> Iterator[Block]:
    yield Bullets(_failures(results))
    yield f"{_pass_count(results)}."


def _largest_snr_gap_db(result: RunResult) -> float | None:
    stream = stream_with_largest_gap(result.subchannels)
    return None if stream is None else snr_gap_db(stream)


def _pass_count(results: Sequence[RunResult]) -> str:
    return f"{sum(result.verdict == 'pass' for result in results)} of {len(results)} configurations pass"


def _failures(results: Sequence[RunResult]) -> list[str]:
    return [f"{result.scenario.configuration}: {text}" for result in results for text in result.failures]


def _anchor(index: int) -> str:
    return f"run-{index}"


SECTIONS = (
    Section(_banner, only="page"),
    Section(_overview),
    Section(_snr_gaps, "SNR gaps of all streams", only="page"),
    Section(_goodputs, "Goodput of all streams", only="page"),
    Section(_runs, only="page"),
    Section(_summary, only="terminal"),
)
