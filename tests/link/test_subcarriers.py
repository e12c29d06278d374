"""A count of sub-channels that does not suit the waveform is named as the cause, with cures that work."""

import re

import pytest

import swipt_phy as sp
from swipt_phy.channel import frame_layout
from swipt_phy.link.subcarriers import left_empty
from tests.coded import coded, codes

PLUTO = {"impairments.radio": "pluto", "impairments.aware": True, "policy": "optimal"}


def link(subchannels, keys=None):
    return sp.load_scenario(overrides={"channel.subchannels": subchannels, "run.symbols": 200} | (keys or {}))


def test_narrow_subchannels_are_not_blamed_on_the_power():
    scenario = link(24, PLUTO)
    for result in (
        sp.allocate(scenario),
        sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=0.4)),
        sp.run(scenario),
        sp.sweep(scenario, "seed", [0], draws=1),
        sp.timeline(scenario, 1, slot_s=1),
    ):
        [line] = (line for line in result.warnings if line.kind == "infeasible")
        assert line.code == "subchannels-too-narrow"
        assert "8 subcarriers" in line
        assert line.endswith('at most 23, or set waveform = "dense".')
        assert not coded("stream-below-acquisition", result)
    for cured in (link(23, PLUTO), link(24, PLUTO | {"waveform": "dense"})):
        result = sp.allocate(cured)
        assert result.feasible
        assert not {"subchannels-too-narrow", "empty-subcarriers"} & set(codes(result))


@pytest.mark.parametrize(("count", "waveform"), [(96, "default"), (24, "narrow")])
def test_the_dense_waveform_is_not_offered_where_it_fails_or_widens_the_band(count, waveform):
    result = sp.allocate(link(count, {"impairments.receiver": "pilots", "waveform": waveform}))
    [line] = coded("subchannels-too-narrow", result)
    assert "dense" not in line


def test_empty_subcarriers_are_named_and_the_cure_raises_the_throughput():
    wasteful = sp.run(link(64))
    [line] = coded("empty-subcarriers", wasteful)
    assert re.findall(r"\d+", line) == ["64", "62", "190", "63", "1"]
    cured = sp.run(link(63))
    assert not coded("empty-subcarriers", cured)
    assert cured.throughput_bps > 1.2 * wasteful.throughput_bps
    assert line in sp.timeline(link(64), 1, slot_s=1).warnings
    swept = sp.sweep(link(5), "channel.subchannels", [63, 64, 65], draws=1, level="waveform")
    assert coded("empty-subcarriers", swept) == [line]


@pytest.mark.parametrize(("count", "warns"), [(57, False), (56, True)])
def test_a_tenth_may_stay_empty(count, warns):
    """Of 190 subcarriers, these leave 19 and 22."""
    assert bool(coded("empty-subcarriers", sp.run(link(count)))) == warns


def test_every_count_that_is_offered_carries_more_data_in_a_frame():
    def data_share(count):
        layout = frame_layout(link(count))
        return count * layout.stream_symbols / layout.n_samples

    offered = {k: int(re.search(r"= (\d+)", line)[1]) for k in range(1, 191) for line in left_empty(link(k))}
    assert offered[24] == 25  # 23 is as near, but has pilots
    assert all(data_share(better) > data_share(count) for count, better in offered.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"coding": "fixed", "rate.snr_threshold_db": 10},
        {"link": "uplink"},
        {"policy": "equal", "waveform": {"pilot_spacing": 3}},
        {
            "users": "multi",
            "policy": "optimal",
            "mobile.distances_m": [40, 50],
            "mobile.roles": ["energy", "both"],
        },
    ],
)
def test_a_plan_that_knows_the_receiver_is_infeasible_on_narrow_subchannels(keys):
    keys = keys | {"impairments.receiver": "pilots", "impairments.aware": True}
    assert sp.allocate(link(23, keys)).feasible
    scenario = link(24, keys)
    for result in (sp.run(scenario), sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=0.4))):
        assert (result.feasible, result.spectral_efficiency) == (False, 0)
        assert (result.required_power_w, result.ceiling_db) == (None, None)
        [line] = (line for line in result.warnings if line.kind == "infeasible")
        assert line.code == "subchannels-too-narrow"
        assert "8 subcarriers" in line
    assert sp.sweep(scenario, "seed", [0], draws=1).rows[0].spectral_efficiency == 0
