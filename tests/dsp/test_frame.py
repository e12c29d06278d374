import hashlib

import numpy as np
import pytest

from benchmarks.accuracy.receiver_air import DEFAULT
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import header, ofdm
from swipt_phy.dsp.frame import FrameLayout


@pytest.mark.parametrize("n_subchannels", [1, 2, 5, 8, 23, 24, 95, 190])
def test_every_cell_of_a_subchannel_has_one_job(n_subchannels):
    layout = FrameLayout(DEFAULT, n_subchannels, 7)
    amplitudes = np.arange(n_subchannels) % 3 + (n_subchannels == 1)
    grid = layout.known_cells(12, amplitudes)
    expected = np.zeros(grid.shape)
    for k, amplitude in enumerate(amplitudes):
        assert not grid[layout.lead_symbols :, layout.data_bins[k]].any()
        grid[layout.lead_symbols :, layout.data_bins[k]] = amplitude
        expected[:, layout.subcarriers[k]] = amplitude
    np.testing.assert_allclose(np.abs(grid), expected, rtol=1e-6)
    assert layout.stream_symbols == 7 * layout.data_bins.shape[1] > 0
    assert np.unique(layout.subcarriers).size == n_subchannels * (190 // n_subchannels)
    assert np.abs(layout.subcarriers).max() <= 95
    assert 0 not in layout.subcarriers
    assert 0 not in layout.tone_subcarriers


def test_too_many_subchannels_are_refused():
    with pytest.raises(InputError, match=r"channel\.subchannels"):
        FrameLayout(DEFAULT, 191, 100)


@pytest.mark.parametrize("amplitudes", [[1], [1] * 5, [0, 0, 1, 0, 0], [1] * 8, [1] * 23])
def test_the_lead_peaks_no_higher_than_data(amplitudes):
    layout = FrameLayout(DEFAULT, len(amplitudes), 100)
    rng = np.random.default_rng(0)
    lead_peaks, data_peaks = [], []
    for number in range(40):
        grid = layout.known_cells(number, amplitudes)
        for k in np.flatnonzero(amplitudes):
            turns = rng.integers(0, 4, (100, layout.data_columns.size))
            grid[layout.lead_symbols :, layout.data_bins[k]] = 1j**turns
        peaks = np.abs(ofdm.modulate(grid, 0)).reshape(layout.n_symbols, -1).max(axis=1)
        lead_peaks.append(peaks[: layout.lead_symbols].max())
        data_peaks.append(peaks[layout.lead_symbols :].max())
    assert np.median(lead_peaks) < np.median(data_peaks)


def test_the_frame_is_the_one_that_old_recordings_hold():
    signs = np.sign(FrameLayout(DEFAULT, 5, 100).known_cells(1234, np.ones(5)).view(np.float32).round(3))
    assert hashlib.sha256(signs.astype(np.int8)).hexdigest()[:16] == "b6a8243c998e018a"


def test_the_header_survives_noise_and_rejects_noise_alone():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((2000, 2 * header.HEADER_CELLS)).view(np.complex128) / np.sqrt(2)
    numbers = rng.integers(0, 3 * header.FRAME_NUMBERS, 200).tolist()
    decoded = [header.decode(1.5 * header.encode(n) + row) for n, row in zip(numbers, noise, strict=False)]
    assert decoded == [number % header.FRAME_NUMBERS for number in numbers]
    assert {header.decode(row) for row in noise} == {None}
    assert header.decode(np.zeros(header.HEADER_CELLS)) is None


@pytest.mark.slow
def test_the_header_decoder_finds_the_nearest_codeword():
    rng = np.random.default_rng(1)
    book = np.array([header.encode(number) for number in range(header.FRAME_NUMBERS)])
    noisy = 0.85 * book[:60] + rng.standard_normal((60, 2 * book.shape[1])).view(np.complex128) / np.sqrt(2)
    nearest = (book.conj() @ noisy.T.astype(np.complex64)).real.argmax(axis=0)
    pairs = [(header.decode(row), best) for row, best in zip(noisy, nearest, strict=True)]
    passed = [(number, best) for number, best in pairs if number is not None]
    assert len(passed) > 20
    assert all(number == best for number, best in passed)
