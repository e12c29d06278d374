from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from scripts.awgn_link import batch_code, received_soft_bits, transmit
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.fec import TransportCode


def sent(code, seed=0, snr_db=70):
    rng = np.random.default_rng(seed)
    payload = rng.integers(0, 256, code.payload_bytes, np.uint8)
    return payload, received_soft_bits(code, payload, snr_db, NoiseSource(rng))


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.integers(1, 8),
    st.floats(0.02, 0.78),
    st.integers(3, 100) | st.integers(3, 20_000),
    st.integers(0, 2**31 - 1),
)
def test_any_frame_comes_back_and_keeps_to_its_rate(axis_bits, rate, n_symbols, scrambling_id):
    assume(2 * axis_bits * n_symbols * rate >= 32)
    code = TransportCode(2 * axis_bits, rate, n_symbols, scrambling_id)
    payload, soft = sent(code)
    decoded, block_ok = code.decode(soft)
    assert block_ok.all()
    np.testing.assert_array_equal(decoded, payload)
    assert (code.block_edges[0], code.block_edges[-1]) == (0, code.payload_bytes)
    spare_bits = soft.size * rate - 8 * code.payload_bytes - 24 * (code.n_blocks + (code.n_blocks > 1))
    assert -1e-3 <= spare_bits < 8 * code.n_blocks + 64


def test_a_lost_block_is_marked_and_zeroed_and_spares_the_others():
    code = TransportCode(8, 0.75, 4000, 3)
    payload, soft = sent(code)
    soft[:, 1400:2600] //= -2
    decoded, block_ok = code.decode(soft)
    assert block_ok.tolist() == [True, False, True]
    payload[code.block_edges[1] : code.block_edges[2]] = 0
    np.testing.assert_array_equal(decoded, payload)


def test_good_blocks_of_different_frames_fail_the_frames_crc():
    code = TransportCode(8, 0.75, 2000, 3)
    decoded, block_ok = code.decode(np.hstack([sent(code, 1)[1][:, :1000], sent(code, 2)[1][:, 1000:]]))
    assert block_ok.tolist() == [False, False]
    assert not decoded.any()


def test_a_valid_codeword_with_the_wrong_crc_is_refused():
    # The first of two blocks ends in CRC24B. The same code, alone in its frame, expects CRC24A.
    pair, single = TransportCode(8, 0.75, 2000, 3), TransportCode(8, 0.75, 1000, 3)
    assert not single.decode(sent(pair)[1][:, :1000])[1].any()


@pytest.mark.parametrize(
    ("bits", "rate", "n_symbols"), [(2, 0.8, 20), (2, 0.1, 400), (6, 0.5, 300), (14, 0.9, 3500)]
)
def test_erased_constant_or_foreign_input_is_never_good(bits, rate, n_symbols):
    code = TransportCode(bits, rate, n_symbols, 0)
    zeros = np.zeros(code.payload_bytes, np.uint8)
    zero_codeword = received_soft_bits(code, zeros, 70, NoiseSource(np.random.default_rng(0)))
    assert code.decode(zero_codeword)[1].all()

    mostly_erased = zero_codeword * (np.arange(n_symbols) % 20 == 0)
    foreign = sent(TransportCode(bits, rate, n_symbols, 1))[1]
    constants = [np.full_like(foreign, value) for value in (0, 1, 127, -128)]
    for soft in (mostly_erased, foreign, *constants):
        decoded, block_ok = code.decode(soft)
        assert not block_ok.any()
        assert not decoded.any()


@pytest.mark.slow
def test_short_blocks_deep_in_noise_are_lost_and_never_wrong():
    tally = transmit(batch_code(2, 32, 2, 20), 1.0, np.random.default_rng(0), 30_000)
    assert 0.5 < tally.loss < 1


@pytest.mark.parametrize(
    ("bits", "rate", "sionna_db"),
    [(2, 1 / 2, 1.1), (4, 2 / 3, 8.9), (8, 3 / 4, 20.3), (10, 5 / 6, 27.7), (12, 5 / 6, 32.8)],
)
def test_loses_under_a_tenth_where_sionna_loses_a_tenth(bits, rate, sionna_db):
    code, rng = batch_code(1, 4200, bits, round(4200 / rate / bits)), np.random.default_rng(0)
    assert transmit(code, sionna_db, rng, 300).loss < 0.1 < transmit(code, sionna_db - 0.6, rng, 100).loss


def test_threads_share_a_code():
    code = TransportCode(6, 0.7, 3500, 9)
    frames = [sent(code, seed, snr_db=16) for seed in range(40)]
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(code.decode, [soft for _, soft in frames]))
    for (payload, _), (decoded, _) in zip(frames, results, strict=True):
        np.testing.assert_array_equal(decoded, payload)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ((5, 0.5, 100, 0), "bits_per_symbol"),
        ((2, 1.0, 100, 0), "code_rate"),
        ((2, np.nan, 100, 0), "code_rate"),
        ((2, 0.5, 0, 0), "n_symbols"),
        ((2, 0.5, 31, 0), "n_symbols"),
        ((2, 0.5, 10**12, 0), "n_symbols"),
        ((2, 0.5, 100, 2**31), "scrambling_id"),
    ],
)
def test_bad_settings_are_named(arguments, key):
    with pytest.raises(InputError, match=f"^{key}:"):
        TransportCode(*arguments)


def test_arrays_of_the_wrong_shape_or_type_are_refused():
    code = TransportCode(4, 0.5, 100, 0)
    payload, soft = sent(code)
    for wrong in (payload[1:], payload.astype(int), payload.tolist()):
        with pytest.raises(InputError, match=r"^payload:"):
            code.encode(wrong)
    for wrong in (soft.T, soft[:, 1:], soft.astype(np.float32)):
        with pytest.raises(InputError, match=r"^soft_bits:"):
            code.decode(wrong)
