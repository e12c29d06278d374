"""Plays a file through GNU Radio's channel model. Runs under the system's Python, without swipt_phy.

Arguments: source, its format (cs8, cs16 or cf32), target, first sample, samples, noise voltage.
"""

import sys

from gnuradio import blocks, channels, gr

source, kind, target, first, count, noise_voltage = sys.argv[1:]
reader = {
    "cs8": lambda: [blocks.file_source(1, source, True), blocks.interleaved_char_to_complex(False, 128.0)],
    "cs16": lambda: [
        blocks.file_source(2, source, True),
        blocks.interleaved_short_to_complex(False, False, 32768.0),
    ],
    "cf32": lambda: [blocks.file_source(8, source, True)],
}[kind]()
channel = channels.channel_model(
    noise_voltage=float(noise_voltage),
    frequency_offset=-0.0115,
    epsilon=1 + 40e-6,
    taps=[1, 0, 0.25j, 0, 0, 0, 0, -0.1],
    noise_seed=1,
)
graph = gr.top_block()
graph.connect(
    *reader, channel, blocks.skiphead(8, int(first)), blocks.head(8, int(count)), blocks.file_sink(8, target)
)
graph.run()
