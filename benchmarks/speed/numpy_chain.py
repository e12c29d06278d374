"""The uncoded single-user downlink in plain vectorised NumPy and SciPy: the yardstick for whole runs.

It is kept as quick as we can make it. So it has no frames and no pilots, and treats all streams at once.
"""

import numpy as np
import scipy.fft

from benchmarks.speed.reference_job import numpy_noise
from swipt_phy.channel import equal_frames
from swipt_phy.channel.draws import DOWN, draw_coefficients

BLOCK_SYMBOLS = 128


class NumpyChain:
    """Sends random QAM with the channel, powers and split ratio of the run that gave the result `planned`."""

    def __init__(self, planned):
        scenario, streams = planned.scenario, planned.subchannels
        layout = equal_frames(scenario)[0]
        self.fft_size, self.prefix = layout.numerology.fft_size, layout.numerology.cyclic_prefix
        self.beta, self.n_streams = planned.mobiles[0].split_ratio, len(streams)
        bin_noise_w, early = scenario.channel.noise_w / layout.width, scenario.channel.noise_before_splitter
        self.early_w, self.late_w = early * bin_noise_w * self.fft_size, (1 - early) * bin_noise_w

        # A point is a pair of whole numbers from 0 to `tops`. The gains hold their spacing and power.
        self.qams = np.array([stream.qam for stream in streams])
        self.tops = np.repeat(np.sqrt(self.qams) - 1, 2 * layout.width).astype(np.uint8)
        powers_w = np.array([stream.downlink_power_w for stream in streams]) / layout.width
        paths = draw_coefficients(scenario, 0, 1)[0, DOWN].T * np.sqrt(6 * powers_w / (self.qams - 1))
        self.paths = np.repeat(paths, layout.width, axis=1)[:, None].astype(np.complex64)
        self.gains = np.linalg.norm(self.paths, axis=0)
        self.weights = self.paths.conj() / self.gains

    def n_samples(self, n_blocks):
        return n_blocks * BLOCK_SYMBOLS * (self.fft_size + self.prefix)

    def play(self, n_blocks):
        """Return each stream's SNR in dB and its BER, and the harvest in watts."""
        rng, used, beta = np.random.default_rng(0), self.gains.size, self.beta
        tops = self.tops.astype(np.float32)
        middles, inverses = tops / 2, np.repeat(1 / (beta**0.5 * self.gains), 2)
        grid = np.zeros((2, BLOCK_SYMBOLS, self.fft_size), np.complex64)
        error_energy, wrong_bits, energy = np.zeros(2 * used), np.zeros(2 * used), 0.0
        for _ in range(n_blocks):
            sent = rng.integers(0, 256, (BLOCK_SYMBOLS, 2 * used), np.uint8) & self.tops
            grid[..., :used] = self.paths * (sent - middles).view(np.complex64)
            periods = scipy.fft.ifft(grid, norm="forward")
            samples = np.concatenate([periods[..., -self.prefix :], periods], axis=-1)
            samples += numpy_noise(rng, samples.shape, self.early_w)
            antennas = scipy.fft.fft(samples[..., self.prefix :], norm="forward")[..., :used]
            combined = antennas[0] * self.weights[0] + antennas[1] * self.weights[1]
            energy += float(np.vdot(combined, combined).real)
            received = beta**0.5 * combined + numpy_noise(rng, combined.shape, self.late_w)
            levels = received.view(np.float32) * inverses + middles
            error = levels - sent
            error_energy += np.einsum("ij,ij->j", error, error)
            wrong = np.minimum(np.maximum(np.rint(levels), 0), tops).astype(np.uint8) ^ sent
            # Gray's code is linear, so it can be applied to the difference.
            wrong_bits += np.bitwise_count(wrong ^ (wrong >> 1)).sum(axis=0, dtype=np.uint16)

        n_symbols = n_blocks * BLOCK_SYMBOLS
        noises, errors = (
            sums.reshape(self.n_streams, -1).mean(axis=1) for sums in (error_energy, wrong_bits)
        )
        snrs_db = 10 * np.log10((self.qams - 1) / 12 * n_symbols / noises)
        return snrs_db, 2 * errors / (n_symbols * np.log2(self.qams)), (1 - beta) * energy / n_symbols
