"""The bench: `export` writes what radios play, `emulate` stands in for them, `receive` reads captures.

Each call has a module that reads from top to bottom, and `results` holds what they return. All three
share `reference`, the SigMF extension, and `planned` reads an export's scenario and plan back from it.

exporting   recordings (which, and each stream's MCS) -> loop (samples) -> quality (level, spectrum)
            -> writing (the SigMF pair, with the plan's predictions) -> scripts
emulating   playback (the file) -> route (the air, on streaming's grids) -> rig (noise, splitter, ADC)
            -> intake (the rectenna)
receiving   tuning, imbalance -> scanning, which gives each block to frames (with rescue) and to tones
            (with segments) -> tally, levels, repairs, payload -> gains, remarks, power, checking
"""

from swipt_phy.sdr.emulating import emulate
from swipt_phy.sdr.exporting import export
from swipt_phy.sdr.receiving import receive
from swipt_phy.sdr.results import EmulateResult, ExportResult, ReceiveResult

__all__ = ["EmulateResult", "ExportResult", "ReceiveResult", "emulate", "export", "receive"]
