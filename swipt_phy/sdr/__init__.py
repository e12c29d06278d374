"""The bench: `export` writes what radios play, `emulate` stands in for them, `receive` reads captures."""

from swipt_phy.sdr.emulating import emulate
from swipt_phy.sdr.exporting import export
from swipt_phy.sdr.receiving import receive
from swipt_phy.sdr.results import EmulateResult, ExportResult, ReceiveResult

__all__ = ["EmulateResult", "ExportResult", "ReceiveResult", "emulate", "export", "receive"]
