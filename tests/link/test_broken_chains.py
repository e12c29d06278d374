"""A verdict is worth something only if a wrong chain fails it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.chain import air, transmitter
from swipt_phy.channel import beams, channel
from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.modem import Modem
from swipt_phy.receiver import Synchroniser
from swipt_phy.rf import combiner
from swipt_phy.scenario.geometry import geometry_of


def failures(preset, overrides=None):
    result = sp.run(sp.load_scenario(preset, {"rate.fec": "none", "run.symbols": 400} | (overrides or {})))
    assert result.verdict == ("fail" if result.failures else "pass")
    return "\n".join(result.failures)


@pytest.mark.parametrize("preset", sp.PRESETS)
def test_the_whole_chain_passes(preset):
    assert failures(preset) == ""


@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-downlink-fixed"])
def test_split_by_beta_instead_of_its_root(monkeypatch, preset):
    attenuate = combiner.attenuate
    monkeypatch.setattr(combiner, "attenuate", lambda grid, beta: attenuate(grid, beta**2))
    assert "SNR" in failures(preset)


@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-downlink-fixed"])
def test_one_antenna_dropped(monkeypatch, preset):
    monkeypatch.setattr(
        air, "Antennas", lambda paths, weights, *rest: Antennas(paths[:1], weights[:1], *rest)
    )
    assert "SNR" in failures(preset)


@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-uplink-variable"])
def test_beam_a_degree_off(monkeypatch, preset):
    def steer_wide(scenario, direction):
        angles_deg = geometry_of(scenario).azimuths_deg[:, 0] + 1
        aimed = beams.steered_beams(sp.load_scenario(scenario, {"mobile.angles_deg": angles_deg}), direction)
        return beams.ArrayBeams(beams.steered_beams(scenario, direction).steering, aimed.weights)

    monkeypatch.setattr(channel, "steered_beams", steer_wide)
    assert "harvest" in failures(preset)


@pytest.mark.parametrize("preset", ["single-uplink-variable", "multi-uplink-fixed"])
def test_tones_not_cancelled(preset):
    assert "SNR" in failures(preset, {"impairments.tone_cancellation": "off"})


def test_transmitter_over_budget(monkeypatch):
    monkeypatch.setattr(transmitter, "Modem", lambda *given: Modem(*given[:-1], 1.02 * given[-1]))
    assert "over the budget" in failures("single-downlink-variable")


def test_slicer_with_a_bias_fails_on_bit_errors_alone(monkeypatch):
    compare = Modem.compare

    def compare_with_a_bias(modem, received, *rest):
        return replace(
            compare(modem, received, *rest), wrong_bits=compare(modem, received + 0.15, *rest).wrong_bits
        )

    monkeypatch.setattr(Modem, "compare", compare_with_a_bias)
    found = failures("single-uplink-fixed")
    assert "bit errors" in found
    assert "SNR" not in found


def test_frames_that_the_receiver_misses(monkeypatch):
    receive, turns = Synchroniser.receive, itertools.cycle([1, 0])
    monkeypatch.setattr(Synchroniser, "receive", lambda *given: receive(*given)[: next(turns)])
    assert "found only 2 of 4 frames" in failures("single-downlink-fixed", {"impairments.receiver": "pilots"})


def test_a_stream_planned_below_the_threshold_gets_no_benefit_of_the_doubt():
    overrides = {"policy": "equal", "rate.snr_threshold_db": 41, "run.symbols": 1, "rate.fec": "none"}
    result = sp.run(sp.load_scenario("single-downlink-fixed", overrides))
    assert any(41 - s.tolerance_db < s.measured_snr_db < 41 for s in result.subchannels)
    n_above = sum(s.measured_snr_db >= 41 for s in result.subchannels)
    assert result.measured_spectral_efficiency == pytest.approx(n_above * np.log2(1 + 10**4.1) / 5)
