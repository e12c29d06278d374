"""Sample files.

To write::

    with inputs.output_folder(out, force, ["tx.sigmf-data", "tx.sigmf-meta"]) as folder:
        with RecordingWriter(folder / "tx", "cs8", 127, sample_rate_hz=..., carrier_hz=...) as writer:
            writer.write(block)  # 1.0 on either rail is stored as 127

To read::

    fields = read_metadata(reference).extension("swipt")
    capture = open_capture(path, format, sample_rate_hz)
    for block in capture.blocks(2**20, rate_hz=20e6):
        ...
    capture.warnings  # complete once the blocks have been read
"""

from swipt_phy.iq.capture import Capture, open_capture
from swipt_phy.iq.metadata import Metadata
from swipt_phy.iq.recordings import read_metadata
from swipt_phy.iq.writer import Extension, RecordingWriter

__all__ = ["Capture", "Extension", "Metadata", "RecordingWriter", "open_capture", "read_metadata"]
