import pytest

import swipt_phy as sp
from swipt_phy.fec import select_scheme
from swipt_phy.plan.link_adaptation import fixed_format
from swipt_phy.scenario.sections import Rate
from tests.link.test_coded_link import SHORT, at_snr
from tests.sdr.bench import random_bytes, short

FIXED = SHORT | {"rate.qam": 64, "rate.code_rate": "3/4"}


@pytest.mark.parametrize(("snr_db", "goodput"), [(5, 0), (40, 4.5)])
@pytest.mark.parametrize("coding", ["variable", "fixed"])
def test_the_mcs_holds_whatever_the_snr(coding, snr_db, goodput):
    result = sp.run(at_snr(snr_db, FIXED | {"coding": coding, "policy": "equal"}))
    assert {(s.qam, s.code_rate) for s in result.subchannels} == {(64, 0.75)}
    assert result.goodput == pytest.approx(goodput, rel=0.01)
    assert result.verdict == "pass"


def test_without_a_code_the_qam_stands_alone():
    result = sp.run(at_snr(5, SHORT | {"rate.qam": 256, "rate.fec": "none"}))
    assert {(s.qam, s.code_rate) for s in result.subchannels} == {(256, None)}


def test_a_mobile_that_stays_off_loses_every_block():
    result = sp.run(at_snr(30, FIXED | {"policy": "equal", "mobile.circuit_power_w": 1}))
    assert all(s.block_errors == s.blocks > 0 for s in result.subchannels)


def test_the_threshold_is_that_of_link_adaptation():
    scheme = select_scheme(17, 3500)
    rate = Rate(qam=2**scheme.bits_per_symbol, code_rate=scheme.code_rate)
    assert fixed_format(rate, 3500).threshold_db == scheme.threshold_db


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate.qam": 64}, "rate.code_rate: must be set"),
        ({"rate.code_rate": 0.5}, "rate.qam: must be set"),
        (FIXED | {"rate.qam": 32}, "rate.qam: must be one of"),
        (FIXED | {"rate.max_qam": 16}, "rate.qam: 64 is above"),
        (FIXED | {"rate.code_rate": "1/1"}, "rate.code_rate: must be at most 0.93"),
        (FIXED | {"rate.code_rate": "1/0"}, "rate.code_rate: .* is not a number"),
        (FIXED | {"rate.code_rate": 0.1, "run.symbols": 1}, "rate.code_rate: .* holds no byte"),
        (FIXED | {"rate.code_rate": 0.22, "run.symbols": 1}, "rate.code_rate: .* comes out at 0.185"),
    ],
)
def test_what_cannot_be_sent_is_refused_by_name(changes, message):
    with pytest.raises(sp.InputError, match=message):
        sp.run(at_snr(30, changes))


def test_a_code_that_no_snr_would_decode_is_refused():
    with pytest.raises(sp.InputError, match=r"rate\.code_rate: .* at any SNR"):
        fixed_format(Rate(qam=4, code_rate=0.93), 69)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("qam", "rate", "radio", "is_carried"),
    [
        (64, {"rate__code_rate": 0.75}, "hackrf", True),
        (65536, {"rate__code_rate": 0.9}, "hackrf", False),
        (65536, {"rate__code_rate": 0.9}, "generic", True),
        (65536, {"rate__code_rate": 0.2}, "hackrf", True),
        (65536, {"rate__fec": "none"}, "hackrf", False),
    ],
)
def test_an_export_keeps_the_mcs_and_warns_of_the_dac(tmp_path, qam, rate, radio, is_carried):
    payload = None if "rate__fec" in rate else random_bytes(500)
    result = sp.export(short(frames=1, rate__qam=qam, **rate), radio, tmp_path, payload=payload)
    [recording] = result.recordings
    assert {(s.qam, s.code_rate) for s in recording.subchannels} == {(qam, rate.get("rate__code_rate"))}
    assert any(line.code == "mcs-above-dac-ceiling" for line in result.warnings) != is_carried
    if payload:
        assert (sp.receive(recording.data_path, recording.meta_path).payload == payload) == is_carried
