import numpy as np
import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.iq import open_capture
from swipt_phy.iq.resample import Resampler


def tones(frequencies_hz, rate_hz, n_samples):
    phases = np.outer(np.arange(n_samples) / rate_hz, frequencies_hz)
    return np.exp(2j * np.pi * phases).sum(axis=1).astype(np.complex64)


@pytest.mark.slow
@pytest.mark.parametrize("rate_hz", [16e6, 19.999e6, 20.48e6, 25e6, 30.72e6, 61.44e6, 200e6])
@pytest.mark.parametrize("frequency_hz", [-7.68e6, 0.3e6, 4.1e6, 7.68e6])
def test_a_tone_comes_out_as_if_sampled_at_the_new_rate(rate_hz, frequency_hz):
    samples = tones([frequency_hz], rate_hz, round(rate_hz * 1e-4))
    output = np.concatenate(list(Resampler(rate_hz, 20e6, 16e6).stream([samples])))
    error = (output - tones([frequency_hz], 20e6, len(output)))[100:-100]
    assert abs(len(output) - 2000) <= 1
    assert 10 * np.log10(np.mean(np.abs(error) ** 2)) < -65


@pytest.mark.parametrize("frequency_hz", [12.01e6, -15e6, 27e6])
def test_a_neighbour_does_not_fold_into_the_band(frequency_hz):
    output = np.concatenate(
        list(Resampler(61.44e6, 20e6, 16e6).stream([tones([frequency_hz], 61.44e6, 9000)]))
    )
    assert 10 * np.log10(np.mean(np.abs(output[100:-100]) ** 2)) < -65


@pytest.mark.parametrize("rate_hz", [1e6, 17e6, 47e6])
def test_the_cuts_between_chunks_do_not_show(rate_hz):
    rng = np.random.default_rng(3)
    samples = rng.standard_normal(6000, dtype=np.float32).view(np.complex64)
    resampler = Resampler(rate_hz, 20e6, 16e6)
    pieces = np.split(samples, [0, 1, 2, 2, *np.sort(rng.integers(3, 3000, 40))])
    whole, pieced = (np.concatenate(list(resampler.stream(chunks))) for chunks in ([samples], pieces))
    np.testing.assert_array_equal(pieced, whole)


def test_a_capture_is_resampled_in_even_blocks(tmp_path):
    tones([5e6, -7e6], 25e6, 100_000).tofile(tmp_path / "x.cf32")
    blocks = list(open_capture(tmp_path / "x.cf32", None, 25e6).blocks(30_000, 20e6, 16e6))
    assert [len(block) for block in blocks] == [30_000, 30_000, 20_000]
    np.testing.assert_allclose(
        np.concatenate(blocks)[50:-50], tones([5e6, -7e6], 20e6, 80_000)[50:-50], atol=2e-3
    )
    with pytest.raises(InputError, match="--sample-rate in hertz"):
        open_capture(tmp_path / "x.cf32", None, 25).blocks(1000, 20e6)
