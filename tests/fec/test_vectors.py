"""Bit-for-bit agreement with Sionna and py3gpp; scripts/make_fec_vectors.py made the vectors."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from swipt_phy.fec import TransportCode
from swipt_phy.fec.columns import COLUMN_STRIDE
from swipt_phy.fec.encoder import encode_block
from swipt_phy.fec.graphs import LIFTINGS, build_code, lifted_rows, lifting_size
from swipt_phy.fec.lanes import WIDTH

with np.load(Path(__file__).with_name("vectors.npz")) as stored:
    VECTORS = dict(stored)
BLOCKS = [name for name in VECTORS if name.startswith("block")]
FRAMES = [name for name in VECTORS if name.startswith("frame")]


def message_of(name, n_bytes):
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(n_bytes), np.uint8).copy()


def codeword_of(name, code):
    codeword = np.empty(code.n_columns * code.lifting + WIDTH, np.int8)
    scratch = np.empty(code.n_columns * COLUMN_STRIDE, np.int8)
    encode_block(code, message_of(name, code.block_bits // 8 + WIDTH), codeword, scratch)
    return -codeword[:-WIDTH]


def test_the_vectors_cover_every_lifting_size_of_both_graphs():
    sizes = [tuple(map(int, name.split()[1:3])) for name in BLOCKS]
    assert len(LIFTINGS) == 51
    assert {(graph, lifting_size(graph, k)) for graph, k in sizes} == {
        (g, z) for g in (1, 2) for z in LIFTINGS
    }


def test_codewords_equal_sionnas():
    for name in BLOCKS:
        graph, k, n = map(int, name.split()[1:])
        code = build_code(graph, k, n)
        codeword = codeword_of(name, code)
        sent = np.r_[codeword[2 * code.lifting : k], codeword[code.message_columns * code.lifting :]][:n]
        np.testing.assert_array_equal(sent, np.unpackbits(VECTORS[name])[:n], err_msg=name)


def test_whole_codewords_meet_every_parity_check():
    for name in BLOCKS:
        graph, k, _ = map(int, name.split()[1:])
        code = build_code(graph, k, 100 * k)
        columns = codeword_of(name, code).reshape(-1, code.lifting)
        assert len(columns) == {1: 68, 2: 52}[graph]
        for row in lifted_rows(graph, code.lifting):
            checked = columns[row[:, :1], (np.arange(code.lifting) + row[:, 1:]) % code.lifting]
            assert not np.any(checked.sum(axis=0) % 2), name


@pytest.mark.parametrize("name", FRAMES)
def test_frames_equal_the_peers_and_decode(name):
    bits, n_symbols, n_bytes, information_bits, scrambling_id = map(int, name.split()[2:])
    code = TransportCode(bits, information_bits / (bits * n_symbols), n_symbols, scrambling_id)
    payload = message_of(name, n_bytes)
    planes = np.unpackbits(VECTORS[name])[: bits * n_symbols].reshape(n_symbols, bits).T.astype(int)

    weights = 2 ** np.arange(bits // 2)[::-1]
    np.testing.assert_array_equal(code.encode(payload), weights @ planes[0::2] + 256 * weights @ planes[1::2])
    decoded, block_ok = code.decode((40 - 80 * planes).astype(np.int8))
    assert block_ok.all()
    np.testing.assert_array_equal(decoded, payload)
