"""A GNU Radio flowgraph with `swipt emulate` as its channel, and `swipt receive` at its end.

    export -> [gain] -> sent -> swipt emulate -> captured -> [frequency shift] -> tuned -> swipt receive

Put your own blocks in place of the two in brackets. Run it with the Python that has GNU Radio:

    swipt export single-downlink-variable --radio generic --set rate.max_qam=64 --out bench
    mkfifo sent captured tuned
    swipt emulate sent --format cf32 --reference bench --out captured &
    /usr/bin/python3 flowgraph.py bench/tx.sigmf-data sent captured tuned &
    swipt receive tuned --format cf32 --sample-rate 20e6 --reference bench
"""

import math
import sys
from pathlib import Path

from gnuradio import blocks, gr

SAMPLE_RATE_HZ = 20e6
SHIFT_HZ = 30e3
GAIN = 0.5
PASSES = 3
SAMPLE_BYTES = gr.sizeof_gr_complex

export, sent, captured, tuned = sys.argv[1:]
n_samples = PASSES * Path(export).stat().st_size // SAMPLE_BYTES

transmitter = gr.top_block()
to_emulator = blocks.file_sink(SAMPLE_BYTES, sent)
transmitter.connect(
    blocks.file_source(SAMPLE_BYTES, export, repeat=True),
    blocks.head(SAMPLE_BYTES, n_samples),
    blocks.multiply_const_cc(GAIN),
    to_emulator,
)

receiver = gr.top_block()
receiver.connect(
    blocks.file_source(SAMPLE_BYTES, captured, repeat=False),
    blocks.rotator_cc(2 * math.pi * SHIFT_HZ / SAMPLE_RATE_HZ),
    blocks.file_sink(SAMPLE_BYTES, tuned),
)

receiver.start()
transmitter.run()
# The emulator ends only when its input is closed, which a File Sink does not do by itself.
to_emulator.close()
to_emulator.do_update()
receiver.wait()
