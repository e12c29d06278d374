"""The CRC, scrambling and decoder kernels against slow twins."""

import numpy as np
import pytest

from swipt_phy.dsp.demap import STEPS_PER_NAT
from swipt_phy.fec import decoder
from swipt_phy.fec.columns import COLUMN_STRIDE, spread_columns
from swipt_phy.fec.crc import CRC24A, CRC24B, remainder
from swipt_phy.fec.graphs import build_code
from swipt_phy.fec.lanes import WIDTH
from swipt_phy.fec.matching import read_soft_bits
from swipt_phy.fec.scrambling import scrambling_planes


@pytest.mark.parametrize(("table", "check_value"), [(CRC24A, 0xCDE703), (CRC24B, 0x23EF52)])
def test_crc_has_its_published_check_value(table, check_value):
    assert remainder(np.array(list(b"123456789"), np.uint8), 9, table) == check_value


def test_crc_equals_long_division():
    data = np.random.default_rng(0).integers(0, 256, 40, np.uint8)
    for n_bytes in range(41):
        rest = int.from_bytes(data[:n_bytes].tobytes()) << 24
        while rest >> 24:
            rest ^= 0x1864CFB << (rest.bit_length() - 25)
        assert remainder(data, n_bytes, CRC24A) == rest


@pytest.mark.parametrize("scrambling_id", [0, 1, 2**31 - 1])
def test_scrambling_follows_the_standards_recursion(scrambling_id):
    first, second = [1] + [0] * 30, [(scrambling_id >> i) & 1 for i in range(31)]
    for n in range(1600 + 606 - 31):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    expected = np.bitwise_xor(first, second)[1600:].reshape(101, 6).T
    np.testing.assert_array_equal(-scrambling_planes(scrambling_id, 6, 101), expected)


@pytest.mark.slow
def test_repeated_bits_add_up_and_filler_is_certain():
    n_symbols, code = 1500, build_code(2, 296, 3000)
    planes = np.random.default_rng(0).integers(-60, 61, (2, n_symbols), np.int8)
    scrambling = scrambling_planes(5, 2, n_symbols)
    codeword = np.empty(52 * 40 + WIDTH, np.int8)
    read_soft_bits(code, planes, scrambling, 0, n_symbols, codeword)

    expected = np.zeros(52 * 40, int)
    expected[296:400] = 127
    np.add.at(
        expected, np.resize(np.r_[80:296, 400 : 52 * 40], 3000), np.where(scrambling, -planes, planes).ravel()
    )
    np.testing.assert_array_equal(codeword[:-WIDTH], expected)


def box_plus(a, b):
    low = np.minimum(a, b)
    return (low + np.clip((a + b + 1) // 2 - decoder._HALF_KNEE, 0, low) + 1) // 2


def test_the_check_rule_is_near_the_exact_one_at_the_demappers_scale():
    a, b = np.mgrid[:60, :60]
    exact = 2 * np.arctanh(np.tanh(a / STEPS_PER_NAT / 2) * np.tanh(b / STEPS_PER_NAT / 2))
    errors = box_plus(a, b) / STEPS_PER_NAT - exact
    assert np.abs(errors).max() < 0.25
    assert abs(errors.mean()) < 0.05


def slow_iteration(code, posteriors, check_messages):
    """Update posteriors (n_columns, Z) and messages (n_edges, Z) in wide integers, with no rotation kept."""
    starts, columns, shifts = code.decoding
    for edges in map(slice, starts[:-1], starts[1:]):
        bits = columns[edges, None], (np.arange(code.lifting) + shifts[edges, None]) % code.lifting
        values = np.clip(posteriors[bits] - check_messages[edges], -128, 127)
        least, others = 127, decoder._MAX_CHECK_MESSAGE
        for size in np.abs(values):
            least, others = np.minimum(least, size), box_plus(others, np.maximum(least, size))
        signs = np.where(values < 0, -1, 1)
        sizes = np.where(np.abs(values) == least, others, box_plus(least, others))
        posteriors[bits] = np.clip(values + signs * signs.prod(axis=0) * sizes, -128, 127)
        check_messages[edges] = posteriors[bits] - values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "block_bits"), [(1, 40), (1, 8448), (1, 4400), (2, 40), (2, 296), (2, 2400)]
)
def test_decoder_equals_its_slow_twin(graph, block_bits):
    code = build_code(graph, block_bits, 3 * block_bits)
    noisy = np.random.default_rng(0).normal(25, 50, code.n_columns * code.lifting + WIDTH)
    codeword = np.clip(noisy, -128, 127).astype(np.int8)
    work, addresses = decoder.new_workspace(code), decoder.addresses_of(code)
    work.check_messages[:] = 0
    spread_columns(codeword, code.lifting, 0, code.n_columns, work.posteriors)
    posteriors = codeword[:-WIDTH].astype(int).reshape(code.n_columns, -1)
    check_messages = np.zeros((code.decoding.columns.size, code.lifting), int)
    for stage in (0, 1, 1, 1):
        decoder.iterate(code, addresses.reads[stage], addresses.writes, work)
        slow_iteration(code, posteriors, check_messages)
    held = work.posteriors.reshape(-1, COLUMN_STRIDE)[:, : code.lifting]
    np.testing.assert_array_equal(list(map(np.roll, held, addresses.rotations)), posteriors)
