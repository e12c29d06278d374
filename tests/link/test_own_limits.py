"""An own allocation meets a limit within one part in 10⁴, and beyond that is told what it lacks."""

import re
from dataclasses import replace

import numpy as np
import pytest

import swipt_phy as sp
from tests.coded import coded, codes

FIXED = ("single-downlink-fixed", "multi-downlink-fixed", "single-uplink-fixed", "multi-uplink-fixed")
WITHIN, BEYOND = (1e-7, 0.99e-4), (1.02e-4, 1e-2)
GAIN, NOISE_W, THRESHOLD, CIRCUIT_W = 1e-3, 1e-9, 100.0, 1e-3


def lone(link="downlink", **keys):
    """One stream, with all noise behind the splitter: its SNR is β P H / N, or Q G / N."""
    scenario = {
        "link": link,
        "coding": "fixed",
        "base_station": {"power_w": 10},
        "mobile": {"circuit_power_w": CIRCUIT_W},
        "channel": {"downlink_gains": [GAIN], "noise_w": NOISE_W, "noise_before_splitter": 0},
        "rate": {"snr_threshold_db": 20},
        "run": {"symbols": 100},
    }
    if link == "uplink":
        scenario["channel"]["uplink_gains"] = [GAIN]
    return sp.load_scenario(scenario, keys)


def scaled(own, factor):
    powers = {name: factor * w for name, w in vars(own).items() if name.endswith("_w") and w is not None}
    return replace(own, **powers)


def opened(own):
    return replace(own, split_ratio=None, uplink_power_w=None)


def told(result):
    return [line for line in result.warnings if line.kind == "allocation"]


def figure(pattern, result, code=None):
    [found] = re.findall(pattern, " ".join(coded(code, result) if code else told(result)))
    return float(found)


def swept(scenario, own, **options):
    def mine(*_):
        return own

    return sp.sweep(scenario, "seed", [scenario.seed], policies=[mine], draws=1, **options)


@pytest.mark.parametrize("preset", FIXED)
@pytest.mark.parametrize("policy", ["optimal", "time-switching"])
def test_a_plan_that_is_rounded_down_keeps_its_streams_and_their_mcs(preset, policy):
    scenario = sp.load_scenario(preset, {"policy": policy, "run.symbols": 50})
    exact = sp.run(scenario)
    result = sp.run(scenario, allocation=scaled(exact.allocation, 1 - WITHIN[1]))
    assert result.spectral_efficiency == pytest.approx(exact.spectral_efficiency)
    assert result.measured_spectral_efficiency == pytest.approx(exact.spectral_efficiency)
    assert result.goodput == pytest.approx(exact.goodput)
    assert exact.goodput > 0
    assert (result.verdict, told(result)) == ("pass", [])

    short = sp.allocate(scenario, allocation=scaled(exact.allocation, 1 - BEYOND[0]))
    assert short.spectral_efficiency < exact.spectral_efficiency
    assert told(short)


@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
def test_a_threshold_by_itself(miss):
    scenario = lone(**{"mobile.circuit_power_w": 0})
    own = sp.Allocation(downlink_power_w=THRESHOLD * NOISE_W / GAIN / 0.5 * (1 - miss), split_ratio=0.5)
    result = sp.allocate(scenario, allocation=own)
    # The SNR is reported as it is.
    assert 10 ** (result.subchannels[0].predicted_snr_db / 10) == pytest.approx(100 * (1 - miss), rel=1e-9)
    assert result.feasible == (miss in WITHIN)
    assert sp.transfer(scenario, b"hello", allocation=own).complete == (miss in WITHIN)
    assert ("snr-below-threshold" in codes(result)) == (miss in BEYOND)
    for each in (result, swept(scenario, own), swept(scenario, replace(own, owners=[0]))):
        if miss in WITHIN:
            assert not told(each)
        else:
            gap_db = figure(r"stream 0 (?:in 1, )?by (\S+) dB", each)
            assert gap_db == pytest.approx(-10 * np.log10(1 - miss), rel=0.01)


@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
@pytest.mark.parametrize("case", ["split", "turns", "uplink", "sensor", "linear"])
def test_a_circuit_power_by_itself(case, miss):
    """The channel is so quiet that the samples show a shortfall of one part in 10⁴."""
    keys = {"coding": "variable", "channel.noise_w": 1e-14}
    needed_w = CIRCUIT_W / GAIN * (1 - miss)
    linear = {"rectenna": {"model": "linear", "efficiency": 0.25, "aware": True}}
    more, own = {
        "split": ({}, sp.Allocation(downlink_power_w=2 * needed_w, split_ratio=0.5)),
        "turns": ({}, sp.Allocation(downlink_power_w=1, tone_power_w=4 * needed_w, tone_share=0.2)),
        "uplink": ({"link": "uplink"}, sp.Allocation(downlink_power_w=needed_w, uplink_power_w=1e-11)),
        "sensor": ({"mobile.roles": "energy"}, sp.Allocation(downlink_power_w=needed_w)),
        "linear": (linear, sp.Allocation(downlink_power_w=8 * needed_w, split_ratio=0.5)),
    }[case]
    scenario = lone(**keys | more)
    result = sp.run(scenario, allocation=own)
    assert result.verdict == "pass"
    assert result.feasible == result.mobiles[0].active == (miss in WITHIN)
    if miss in WITHIN:
        assert result.mobiles[0].powered
        assert (result.goodput > 0) == (case != "sensor")
        assert not told(result) + told(swept(scenario, own))
    else:
        assert figure(r"(\S+) %", result, "harvest-below-need") == pytest.approx(100 * miss, rel=0.01)
        mean = figure(r"mobile 0 in 1, by (\S+) %", swept(scenario, own))
        assert mean == pytest.approx(100 * miss, rel=0.01)


def test_the_tolerance_excuses_no_loss_that_the_plan_did_not_know():
    scenario = lone(**{"channel.noise_w": 1e-14})
    own = sp.Allocation(downlink_power_w=1, tone_power_w=CIRCUIT_W / GAIN * (1 - 1e-7), tone_share=0.5)
    for kept, is_powered in ((1.0, True), (1 - 1e-3, False)):
        parts = {"rectenna": lambda samples, _, kept=kept: kept * np.mean(abs(samples) ** 2)}
        assert sp.run(scenario, allocation=own, parts=parts).mobiles[0].powered == is_powered


@pytest.mark.slow
@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("share", [1e-5, 1e-2, 0.9])
def test_what_is_left_open_keeps_the_stream_however_little_the_data_gets(link, share, miss):
    """The data gets `share` of what arrives, and then just reaches its threshold."""
    arriving_w = CIRCUIT_W / (1 - share)
    signal_w = share * arriving_w * (GAIN if link == "uplink" else 1)
    scenario = lone(link, **{"channel.noise_w": signal_w / THRESHOLD, "base_station.power_w": 20})
    own = sp.Allocation(downlink_power_w=arriving_w / GAIN * (1 - miss))
    rate = np.log2(1 + THRESHOLD) if miss in WITHIN else 0
    result = sp.allocate(scenario, allocation=own)
    assert result.spectral_efficiency == pytest.approx(rate)
    for each in (swept(scenario, own), swept(scenario, replace(own, owners=[0]))):
        assert each.rows[0].spectral_efficiency == pytest.approx(rate)
        assert bool(told(each)) == (miss in BEYOND)
    assert bool(told(result)) == (miss in BEYOND)
    if miss in WITHIN:
        measured = sp.run(scenario, allocation=own)
        assert measured.verdict == "pass"
        assert measured.measured_spectral_efficiency == pytest.approx(rate)


@pytest.mark.parametrize("preset", FIXED)
def test_a_mobile_that_needs_no_tolerance_takes_none(preset):
    exact = sp.allocate(preset)
    again = sp.allocate(preset, allocation=opened(exact.allocation))
    for ours, theirs in zip(again.mobiles, exact.mobiles, strict=True):
        assert ours.predicted_harvest_w == pytest.approx(theirs.predicted_harvest_w, rel=1e-9)


@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
def test_an_uplink_may_ask_a_little_more_than_is_there(miss):
    """A circuit of 1 mW and as much data, from a harvest that falls short of both together."""
    scenario = lone("uplink", **{"channel.noise_w": 1e-14, "coding": "variable"})
    own = sp.Allocation(downlink_power_w=2 * (1 - miss), uplink_power_w=1e-3)
    result = sp.run(scenario, allocation=own)
    sent_w = 1e-3 if miss in WITHIN else 1e-3 * (1 - 2 * miss)
    assert result.subchannels[0].uplink_power_w == pytest.approx(sent_w, rel=1e-9)
    assert result.verdict == "pass"
    assert bool(told(swept(scenario, own))) == bool(told(result)) == (miss in BEYOND)
    if miss in BEYOND:
        assert figure(r"(\S+) %", result, "uplink-limited-by-harvest") == pytest.approx(200 * miss, rel=0.01)


@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
@pytest.mark.parametrize("case", ["data", "tones", "uplink"])
def test_the_budget(case, miss):
    sent_w = 10 * (1 + miss)
    own = sp.Allocation(downlink_power_w=sent_w)
    if case == "tones":
        own = sp.Allocation(downlink_power_w=1, tone_power_w=sent_w, tone_share=0.5)
    scenario = lone("uplink" if case == "uplink" else "downlink")
    result = sp.run(scenario, allocation=own)
    assert result.verdict == ("pass" if miss in WITHIN else "fail")
    assert bool(told(result)) == swept(scenario, own).rows[0].over_budget == (miss in BEYOND)


def test_both_paths_of_a_sweep_count_the_same_shortfalls():
    def batched(scenario, gains, _):
        return sp.Allocation(downlink_power_w=4.0)

    def singly(scenario, gains, _):
        return sp.Allocation(downlink_power_w=4.0, subchannels=range(5))

    keys = {"rate.snr_threshold_db": 42}
    result = sp.sweep(sp.load_scenario(FIXED[1], keys), "seed", [0, 1], policies=[batched, singly], draws=9)
    ours, theirs = (
        [line.removeprefix(name) for line in told(result) if name in line] for name in ("batched", "singly")
    )
    assert len(ours) == 2
    assert ours == theirs


@pytest.mark.parametrize("keys", [{}, {"channel.profile": "tgn-b"}])
def test_own_beams_that_share_a_subchannel(keys):
    mobile = {"distances_m": [20, 30, 40], "antennas": 1}
    link = {"policy": "sdma", "mobile": mobile, "channel.subchannels": 1}
    exact = sp.allocate(scenario := sp.load_scenario(FIXED[1], link | keys))
    for own in (exact.allocation, opened(exact.allocation)):
        result = sp.allocate(scenario, allocation=scaled(own, 1 - WITHIN[1]))
        assert (result.spectral_efficiency, told(result)) == (pytest.approx(exact.spectral_efficiency), [])
        short = sp.allocate(scenario, allocation=scaled(own, 0.9))
        assert all(f"Mobile {m} " in " ".join(told(short)) for m in range(3))


@pytest.mark.parametrize("seed", range(4))
def test_a_design_from_cvxpy_serves_all_that_it_was_made_for(seed):
    """The least power with SNR = P H / (N (a + (1 − a) / β)) ≥ θ and (1 − β) Σ P H ≥ p_c."""
    cp = pytest.importorskip("cvxpy")
    scenario = sp.load_scenario(FIXED[0], {"seed": seed, "base_station.power_w": 1e3, "run.symbols": 50})
    gains = np.array([stream.downlink_gain for stream in sp.allocate(scenario).subchannels])
    early, threshold_w = scenario.channel.noise_before_splitter, 1e3 * scenario.channel.noise_w
    powers_w, split = cp.Variable(5), cp.Variable()
    limits = [
        cp.multiply(gains / threshold_w, powers_w) >= early + (1 - early) * cp.inv_pos(split),
        gains / scenario.mobile.circuit_power_w @ powers_w >= cp.inv_pos(1 - split),
    ]
    cp.Problem(cp.Minimize(cp.sum(powers_w)), limits).solve()
    for given in (split.value, None):
        own = sp.Allocation(downlink_power_w=powers_w.value, split_ratio=given)
        result = sp.run(scenario, allocation=own)
        assert result.measured_spectral_efficiency == pytest.approx(np.log2(1001))
        assert (result.verdict, told(result)) == ("pass", [])


@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
def test_a_timelines_own_policy_has_the_same_limits(miss):
    scenario = lone(**{"storage.start_v": 2})
    own = sp.Allocation(downlink_power_w=THRESHOLD * NOISE_W / GAIN / 0.5 * (1 - miss), split_ratio=0.5)
    result = sp.timeline(scenario, 0.01, policy=lambda *_: own)
    assert (result.mobiles[0].delivered_bits > 0) == (not told(result)) == (miss in WITHIN)
    over = sp.Allocation(downlink_power_w=10 * (1 + miss))
    if miss in WITHIN:
        assert sp.timeline(scenario, 0.01, policy=lambda *_: over).mobiles[0].delivered_bits
    else:
        assert figure(r"stream 0 by up to (\S+) dB", result) == pytest.approx(
            -10 * np.log10(1 - miss), rel=0.01
        )
        with pytest.raises(sp.InputError, match="over the budget"):
            sp.timeline(scenario, 0.01, policy=lambda *_: over)


@pytest.mark.parametrize("miss", [*WITHIN, *BEYOND])
def test_an_export_has_the_same_limits(miss, tmp_path):
    scenario = lone(**{"mobile.circuit_power_w": 0})
    own = sp.Allocation(downlink_power_w=THRESHOLD * NOISE_W / GAIN / 0.5 * (1 - miss), split_ratio=0.5)
    result = sp.export(scenario, "generic", tmp_path / "out", allocation=own)
    assert any("stream 0 by" in line for line in told(result)) == (miss in BEYOND)
    assert (result.recordings[0].subchannels[0].code_rate is not None) == (miss in WITHIN)
