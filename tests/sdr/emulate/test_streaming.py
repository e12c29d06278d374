import numpy as np
import pytest

from swipt_phy import export
from swipt_phy.chain.stages import Converter, Oscillator, Signal, with_fixed_full_scale
from swipt_phy.dsp import ofdm
from swipt_phy.sdr.emulate.playback import reference_of
from swipt_phy.sdr.emulate.streaming import Overlaps, OverlapSave, SymbolBySymbol
from tests.sdr.bench import played, short


def in_pieces(samples):
    return np.split(samples.astype(np.complex64), [1, 700, 700, 9000, 9001])


@pytest.mark.parametrize("ppm", [0, 20, -1000])
@pytest.mark.parametrize("cycles", [0.01, -0.3, 0.49])
def test_overlaps_delay_and_resample_a_tone_anywhere_in_the_band(ppm, cycles):
    overlaps, rate = Overlaps(1024), 1 + ppm * 1e-6
    late = np.exp(-2j * np.pi * 7.3 * overlaps.cycles_per_sample).astype(np.complex64)
    blocks = in_pieces(np.exp(2j * np.pi * cycles * np.arange(100_000)))
    got = np.concatenate(list(OverlapSave(overlaps, lambda grid: grid * late, ppm, tail=8).stream(blocks)))
    assert got.size == pytest.approx(100_008 * rate, abs=1)
    expected = np.exp(2j * np.pi * cycles * (np.arange(got.size) / rate - 7.3))
    # The tone's own start and end ring.
    assert abs(got - expected)[7000:-9000].max() < 3e-4


@pytest.mark.parametrize("size", [1, 1535, 1536, 1537, 20_000])
def test_overlaps_give_back_every_sample(size):
    samples = np.random.default_rng(0).standard_normal(2 * size).view(complex)
    got = np.concatenate(list(OverlapSave(Overlaps(256), lambda grid: grid).stream(in_pieces(samples))))
    np.testing.assert_allclose(got, samples, atol=1e-5)


@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
def test_slots_give_back_the_export_and_put_each_gain_on_its_subcarrier(tmp_path, policy):
    [sent] = export(short(policy=policy, frames=2), "generic", tmp_path).recordings
    slots, samples = reference_of(sent.meta_path)[1], played(sent)

    def through(process):
        return np.concatenate(list(SymbolBySymbol(slots, process, process).stream(samples.reshape(2, -1))))

    # The loop's two ends fade into each other, and a single pass has no other end.
    np.testing.assert_allclose(through(lambda grid: grid)[16:-16], samples[16:-16], atol=1e-6)
    gains = np.random.default_rng(0).standard_normal(512).view(complex).astype(np.complex64)
    before, after = (
        ofdm.demodulate(each[slots.burst_samples + 272 :][: 100 * 288], 256, 32)
        for each in (samples, through(lambda grid: grid * gains))
    )
    np.testing.assert_allclose(after, before * gains, atol=1e-6)
    assert slots.holds(samples[: slots.n_samples])
    assert not slots.holds(samples[40:][: slots.n_samples])


def test_stages_go_on_from_block_to_block():
    rng, ones = np.random.default_rng(0), np.ones(1000, np.complex64)
    oscillator = Oscillator(123e3, 0.0, 20e6)
    second = oscillator.after(oscillator(Signal(ones, 0), rng))(Signal(ones, 0), rng)
    np.testing.assert_allclose(
        second.values, np.exp(2j * np.pi * 123e3 / 20e6 * np.arange(1000, 2000)), atol=1e-5
    )
    [converter] = with_fixed_full_scale((Converter(8, 0.0),), 2.0)
    assert converter(Signal(100 * ones, 0), rng).values.real == pytest.approx(1, abs=0.01)
