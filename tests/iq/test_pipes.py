import os
import signal
import threading

import numpy as np
import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.iq import open_capture
from swipt_phy.iq.pipes import PipeReader, is_pipe

pytestmark = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


@pytest.mark.parametrize(("name", "dtype"), [("cu8", "u1"), ("cs16", "<i2"), ("cf32", "<f4")])
def test_reads_that_end_within_a_sample_give_the_samples_of_the_file(pipe, tmp_path, name, dtype):
    data = np.random.default_rng(0).normal(100, 15, 600).astype(dtype).tobytes()
    (tmp_path / "file").write_bytes(data)
    was_read = threading.Semaphore(0)

    def write():
        with pipe.open("wb", buffering=0) as file:
            for start in range(0, len(data), 25):
                file.write(data[start : start + 25])
                was_read.acquire(timeout=1)
            file.write(b"\0")

    threading.Thread(target=write, daemon=True).start()
    reader = PipeReader(pipe, name, 1e6)
    blocks = []
    for block in reader.blocks():
        blocks.append(block)
        was_read.release()
    (expected,) = open_capture(tmp_path / "file", name, 1e6).blocks(300)
    np.testing.assert_array_equal(np.concatenate(blocks), expected)
    assert [warning.code for warning in reader.warnings] == ["truncated-file"]


def test_ctrl_c_ends_the_input_after_the_block_in_hand(pipe):
    writer = os.open(pipe, os.O_RDWR)
    os.write(writer, bytes(80))
    reader = PipeReader(pipe, "cf32", 1e6)
    sizes = []
    with reader.ending_on_interrupt():
        for block in reader.blocks():
            signal.raise_signal(signal.SIGINT)
            sizes.append(block.size)
    os.close(writer)
    assert sizes == [10]


def test_a_pipe_needs_its_format_and_rate(pipe):
    assert is_pipe(pipe)
    assert is_pipe("-")
    assert not is_pipe(pipe.parent)
    with pytest.raises(InputError, match="--format"):
        PipeReader(pipe, None, 1e6)
    with pytest.raises(InputError, match="--sample-rate"):
        PipeReader(pipe, "cs8", None)
