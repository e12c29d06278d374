import numpy as np
import pytest

from scripts.awgn_link import transmit
from swipt_phy.base.errors import InputError
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.fec.schemes import scheme_ladder


def code_of(scheme, n_symbols):
    return TransportCode(scheme.bits_per_symbol, scheme.code_rate, n_symbols, 0)


@pytest.mark.parametrize("n_symbols", [2100, 3500, 18000])
def test_every_snr_from_3_to_45_db_gets_shannons_rate_at_4_db_less(n_symbols):
    """A scheme is furthest from Shannon just before the next takes over. Allow for 1 % of lost blocks."""
    ladder = scheme_ladder(n_symbols)
    for snr_db in [3, 45, *(scheme.threshold_db - 1e-6 for scheme in ladder if 3 < scheme.threshold_db < 45)]:
        payload_bits = 8 * code_of(select_scheme(snr_db, n_symbols), n_symbols).payload_bytes
        assert 0.99 * payload_bits / n_symbols >= np.log2(1 + 10 ** ((snr_db - 4) / 10))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "n_symbols", "max_qam"),
    [
        (-6, 3500, 65536),
        (3, 3500, 65536),
        (12, 2100, 65536),
        (21, 18000, 65536),
        (30, 3500, 65536),
        (45, 3500, 65536),
        (60, 3500, 65536),
        (60, 3500, 64),
        (5, 150, 65536),
        (25, 60, 65536),
        (35, 8, 65536),
    ],
)
def test_a_threshold_is_enough_and_not_wasteful(snr_db, n_symbols, max_qam):
    scheme, rng = select_scheme(snr_db, n_symbols, max_qam=max_qam), np.random.default_rng(0)
    code = code_of(scheme, n_symbols)
    assert scheme.threshold_db <= snr_db
    assert transmit(code, scheme.threshold_db, rng, 1500).loss <= 0.01
    step_db = 0.8 if n_symbols > 1000 else 2.0
    assert transmit(code, scheme.threshold_db - step_db, rng, 500, max_lost=20).loss > 0.01


@pytest.mark.slow
def test_no_error_floor_at_the_highest_qam():
    scheme = select_scheme(45, 3500)
    assert scheme.bits_per_symbol == 16
    assert (
        transmit(code_of(scheme, 3500), scheme.threshold_db + 2, np.random.default_rng(0), 10_000).lost == 0
    )


@pytest.mark.parametrize("bits", range(2, 17, 2))
def test_a_limit_on_qam_leaves_a_high_rate(bits):
    scheme = select_scheme(np.inf, 3500, max_qam=2**bits)
    assert scheme.bits_per_symbol == bits
    assert scheme.code_rate > 0.92


def test_shorter_frames_carry_less_per_symbol():
    efficiencies = [code_of(select_scheme(20, n), n).payload_bytes / n for n in (10, 40, 200, 1000, 10**5)]
    assert np.all(np.diff(efficiencies) > 0)


def test_every_scheme_of_a_tiny_frame_holds_a_byte():
    for n_symbols in range(3, 20):
        assert min(code_of(scheme, n_symbols).payload_bytes for scheme in scheme_ladder(n_symbols)) >= 1


@pytest.mark.parametrize(("snr_db", "n_symbols"), [(-8, 3500), (-np.inf, 3500), (60, 2), (60, 0), (0, 20)])
def test_too_weak_or_too_short_gets_no_scheme(snr_db, n_symbols):
    assert select_scheme(snr_db, n_symbols) is None


@pytest.mark.parametrize("bad", [{"snr_db": np.nan}, {"n_symbols": -1}, {"max_qam": 2}])
def test_bad_input_is_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}:"):
        select_scheme(**{"snr_db": 10, "n_symbols": 100} | bad)
