"""The report of the paper's study."""

from collections.abc import Iterator

from swipt_phy.report.blocks import Block, Section, Table
from swipt_phy.study.paper.reproduction import PaperResult


def _claims(result: PaperResult) -> Iterator[Block]:
    yield f"The paper's claims, on {result.draws:,} channel draws at each point"
    rows = [[claim.stated, claim.measured, "yes" if claim.holds else "NO"] for claim in result.claims]
    yield Table("Claims", ["stated", "measured", "holds"], rows, n_text_columns=3, is_spaced=True)


def _waveform_runs(result: PaperResult) -> Iterator[Block]:
    n_passed = result.waveform_runs - result.waveform_failures
    text = f"{n_passed} of {result.waveform_runs} waveform runs agree with their predictions."
    if result.waveform_failures:
        text += (
            f"\nThat is {'within' if result.verdict == 'pass' else 'beyond'} the verdict's false-alarm rate."
        )
    yield text


SECTIONS = (Section(_claims), Section(_waveform_runs))
