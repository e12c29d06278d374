"""Clean frames are found on any waveform, whichever sub-channels are on."""

import numpy as np
import pytest

from benchmarks.receiver_air import random_link, send
from swipt_phy import load_scenario, run
from swipt_phy.dsp.sync import Synchroniser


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
