"""Run by the system's Python: writes the files of test_gnuradio.py with GNU Radio's File Meta Sink."""

import sys

import numpy as np
import pmt
from gnuradio import blocks, gr

folder = sys.argv[1]
samples = np.load(f"{folder}/samples.npy")


def time(seconds):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(seconds))


def record(name, tags=(), shorts=None, first=(0, 0), relative_rate=1):
    """`first` is where the first time and frequency tags lie, if anywhere. The stream has 2 MS/s."""
    opening = [(first[0], "rx_time", time(0.25)), (first[1], "rx_freq", pmt.from_double(5.8e9))]
    tags = [tag for tag in opening if tag[0] is not None] + list(tags)
    tags = [
        gr.python_to_tag({"offset": at, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})
        for at, key, value in tags
    ]
    for suffix, is_detached in (("inline", False), ("detached", True)):
        if shorts:
            values = (samples.view(float) * 32768).astype(int).tolist()
            source, item = (
                blocks.vector_source_s(values, False, 2, tags),
                (4, blocks.GR_FILE_SHORT, shorts == "complex"),
            )
        else:
            source, item = (
                blocks.vector_source_c(samples.tolist(), False, 1, tags),
                (8, blocks.GR_FILE_FLOAT, True),
            )
        path = f"{folder}/{name}-{suffix}.dat"
        rates = (2e6 / relative_rate, relative_rate)
        sink = blocks.file_meta_sink(item[0], path, *rates, *item[1:], 50, pmt.make_dict(), is_detached)
        graph = gr.top_block()
        graph.connect(source, sink)
        graph.run()
        sink.close()


record("plain")
record("tagged", [(13, "burst", pmt.init_u8vector(3, [1, 2, 3])), (120, "rx_time", time(0.25 + 120 / 2e6))])
record("shorts", shorts="complex")
record("real", shorts="real")
record("dropped", [(120, "rx_time", time(0.25 + 130 / 2e6))])
record("retuned", [(120, "rx_freq", pmt.from_double(2.4e9))])
record("faster", [(120, "rx_rate", pmt.from_double(4e6))])
record("one-late-tag", first=(None, 13))
record("decimated", first=(None, 0), relative_rate=0.5)
record("interpolated", first=(None, 70), relative_rate=1.25)
record("decimated-stamped", relative_rate=0.5)
record("decimated-late", [(13, "rx_rate", pmt.from_double(4e6))], first=(13, 13), relative_rate=0.5)
