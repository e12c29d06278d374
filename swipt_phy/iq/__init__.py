"""Sample files and radio profiles.

To export::

    radio = load_radio("hackrf")
    radio.check(carrier_hz, sample_rate_hz, antennas)
    repeats = radio.repeats(loop_samples)
    with inputs.output_folder(out, force, ["tx.sigmf-data", "tx.sigmf-meta"]) as folder:
        with RecordingWriter(folder / "tx", radio, sample_rate_hz=..., carrier_hz=...) as writer:
            writer.write(block)  # 1.0 on either rail is the radio's full scale
    play_commands(radio, out / "tx.sigmf-data", carrier_hz=..., sample_rate_hz=..., n_samples=...)

To receive::

    fields = read_metadata(reference).extension("swipt")
    capture = open_capture(path, format, sample_rate_hz)
    for block in capture.blocks(2**20, rate_hz=20e6):
        ...
    capture.warnings  # complete once the blocks have been read
"""

from swipt_phy.iq.capture import Capture, open_capture
from swipt_phy.iq.commands import Commands, capture_commands, play_commands
from swipt_phy.iq.metadata import Metadata
from swipt_phy.iq.radio import Radio, load_radio
from swipt_phy.iq.recordings import read_metadata
from swipt_phy.iq.writer import Extension, RecordingWriter

__all__ = [
    "Capture",
    "Commands",
    "Extension",
    "Metadata",
    "Radio",
    "RecordingWriter",
    "capture_commands",
    "load_radio",
    "open_capture",
    "play_commands",
    "read_metadata",
]
