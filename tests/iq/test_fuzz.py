"""Seeded property tests. FUZZ_SCALE=100 runs a hundred times as many cases."""

import gzip
import json
import os
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swipt_phy.base.errors import InputError
from swipt_phy.iq import open_capture
from tests.iq.files import FILES, INT16, PAIR, meta, tar

pytestmark = pytest.mark.filterwarnings("error")

SCALE = int(os.environ.get("FUZZ_SCALE", "1"))
SEEDS = FILES | {
    "y.sigmf-meta": meta(captures=[{"core:sample_start": 0, "core:header_bytes": 4}]),
    "y.sigmf-collection": json.dumps({"collection": {"core:streams": [{"name": "z"}, ["y", ""]]}}).encode(),
    "long-names.sigmf": tar({"é" * 99 + name: data for name, data in PAIR.items()}),
}
WORDS = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\1\0\0\0",
    b"\0",
    b"-1",
    b"9" * 20,
    b"(",
    b"\\",
]
KEYS = "datatype sample_rate num_channels offset dataset trailing_bytes extensions frequency header_bytes"
values = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 900) | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "optional"]), inner),
    max_leaves=3,
)
sections = st.dictionaries(
    st.sampled_from([f"core:{key}" for key in f"{KEYS} sample_start sample_count global_index".split()]),
    values,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    (folder / "z.sigmf-meta").write_bytes(meta())
    for name in ("y", "z", "w"):
        INT16.tofile(folder / f"{name}.sigmf-data")
    return folder


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        # Headers are at the start, and a zip's at the end.
        at = rng.choice(
            [rng.randrange(260), rng.randrange(len(data) + 1), max(len(data) - rng.randrange(150), 0)]
        )
        word = rng.choice([*WORDS, *(rng.randbytes(1) for _ in WORDS)])
        data[at : at + rng.choice([len(word)] * 6 + [0, len(data)])] = word
    return data


def with_true_checksums(data):
    """Without this, tar's checksums would stop nearly all damage at the door."""
    for at in range(0, len(data) - 511, 512):
        if data[at + 257 : at + 262] == b"ustar":
            data[at + 148 : at + 156] = b" " * 8
            data[at + 148 : at + 155] = b"%06o\0" % sum(data[at : at + 512])
    return data


def reads_or_explains(path):
    try:
        capture = open_capture(path, default_rate_hz=1e6)
        samples = np.concatenate(list(capture.blocks(4096)))
    except InputError as error:
        lines = [str(error)]
    else:
        assert len(samples) == capture.n_samples
        assert np.isfinite(samples).all()
        assert capture.sample_rate_hz > 0
        lines = capture.warnings
    assert all(line.isprintable() and len(line) < 900 for line in lines)


@pytest.mark.slow
@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_gives_finite_samples_or_one_line(folder, name):
    rng = random.Random(name)
    for _ in range(40 * SCALE):
        data = with_true_checksums(damage(SEEDS[name], rng))
        is_packed = name.endswith(".sigmf") and rng.random() < 0.3
        (folder / name).unlink(missing_ok=True)  # some file systems flush a file that is overwritten
        (folder / name).write_bytes(gzip.compress(data) if is_packed else data)
        reads_or_explains(folder / name)


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=60 * SCALE)
@given(sections, st.lists(sections, max_size=3) | values, st.lists(sections, max_size=1))
def test_any_metadata_gives_finite_samples_or_one_line(folder, fields, captures, annotations):
    (folder / "w.sigmf-meta").write_bytes(meta(fields, captures, annotations))
    reads_or_explains(folder / "w.sigmf-meta")
