"""The round trip through real radios: `export` writes what they play, `receive` reads what they record."""

from swipt_phy.sdr.exporting import export
from swipt_phy.sdr.receiving import receive
from swipt_phy.sdr.results import ExportResult, ReceiveResult

__all__ = ["ExportResult", "ReceiveResult", "export", "receive"]
