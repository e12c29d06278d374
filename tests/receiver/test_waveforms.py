"""Clean frames are found on any waveform, whichever sub-channels are on."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from benchmarks.accuracy.receiver_air import DEFAULT, Air, random_link, send
from benchmarks.accuracy.resampling import stretch
from swipt_phy import load_scenario, run
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import Synchroniser


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_every_frame_of_a_random_link_is_found(seed):
    rng = np.random.default_rng(seed)
    layout, snr, air = random_link(rng)
    numbers = (rng.integers(60_000) + np.arange(2)).tolist()
    silence = int(rng.integers(1, 6 * layout.numerology.symbol_samples)) + 2
    samples, _ = send(layout, snr, numbers, air, rng, silence)
    frames = Synchroniser(layout, np.sqrt(snr)).receive(samples)
    assert [frame.number for frame in frames] == numbers
    assert frames[0].cfo_hz == pytest.approx(air.cfo_hz, abs=0.02 * layout.numerology.spacing_hz)


@pytest.mark.parametrize("setting", [{"channel.subchannels": 4}, {"waveform.used_subcarriers": 242}])
def test_the_silence_before_a_strong_frame_does_not_hide_it(setting):
    common = {"impairments.receiver": "pilots", "run.symbols": 1000, "rate.margin_db": 2}
    result = run(load_scenario("single-downlink-variable", common | setting))
    assert [part.block_errors for part in result.subchannels if part.blocks] == [0] * len(result.subchannels)


@pytest.mark.parametrize("is_flat", [True, False])
def test_a_full_band_shows_no_ripple_or_fault_unless_a_resampler_droops_at_its_edge(is_flat):
    """`stretch` is flat over 75 % of the band. At the edge of this waveform its gain swings by 8 dB."""
    layout, rng = (
        FrameLayout(replace(DEFAULT, fft_size=96, used_subcarriers=92), 6, 100),
        np.random.default_rng(0),
    )
    snr = np.array([1e4, 0, 0, 0, 0, 0])
    clean, _ = send(layout, 1e6 * snr, range(3), Air(), rng)
    factor = 2 if is_flat else 1
    drifted = stretch(scipy.signal.resample(clean, factor * clean.size), 40)[::factor]
    samples = Air().carry(drifted, 1e6 * 96, rng)
    frames = Synchroniser(layout, np.sqrt(snr), ripple_frames=3).receive(samples)
    assert len(frames) == 3
    assert any(frame.ripple or frame.faults for frame in frames) != is_flat
