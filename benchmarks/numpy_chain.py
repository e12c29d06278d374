"""The uncoded single-user downlink of `swipt run`, in plain vectorised NumPy and SciPy."""

import numpy as np
import scipy.fft

from benchmarks.reference_job import NumpyQam, numpy_noise
from swipt_phy.channel import equal_frames
from swipt_phy.channel.draws import DOWN, draw_coefficients


def in_numpy(planned):
    """Repeat the run that gave the result `planned`. Return each stream's SNR in dB, BER, and the harvest."""
    scenario, streams, beta = planned.scenario, planned.subchannels, planned.mobiles[0].split_ratio
    layout, n_frames = equal_frames(scenario)
    lead, prefix, width = layout.lead_symbols, layout.numerology.cyclic_prefix, layout.subcarriers.shape[1]
    fft_size, n_data = layout.numerology.fft_size, layout.data_bins.shape[1]
    bin_noise_w, early = scenario.channel.noise_w / width, scenario.channel.noise_before_splitter

    paths = draw_coefficients(scenario, 0, 1)[0, DOWN].T
    channels = paths[:, None, layout.subchannel_of_bins].astype(np.complex64)
    weights = channels.conj() / np.linalg.norm(channels, axis=0)
    amplitudes = np.sqrt([stream.downlink_power_w / width for stream in streams]).astype(np.float32)
    gains = (amplitudes * np.linalg.norm(paths, axis=0) * np.sqrt(beta)).astype(np.float32)
    qams = [NumpyQam(int(np.log2(stream.qam))) for stream in streams]

    rng, sums = np.random.default_rng(0), np.zeros((4, len(streams)), complex)
    transmit_w, harvest_w = [], []
    for frame in range(n_frames):
        grid, sent = layout.skeleton(frame, amplitudes), []
        for k, qam in enumerate(qams):
            sent.append(qam.draw(rng, layout.data_symbols, n_data))
            grid[lead:, layout.data_bins[k]] = amplitudes[k] * sent[k][1]
        transmit_w.append(_powers_w(grid[lead:]).mean())
        windows = scipy.fft.ifft(grid * channels, norm="forward", overwrite_x=True)
        samples = np.concatenate([windows[..., -prefix:], windows], axis=-1)
        samples += numpy_noise(rng, samples.shape, early * bin_noise_w * fft_size)
        antennas = scipy.fft.fft(samples[..., prefix:], norm="forward")
        combined = antennas[0] * weights[0] + antennas[1] * weights[1]
        harvest_w.append((1 - beta) * _powers_w(combined[lead:]).mean())
        received = combined * np.float32(np.sqrt(beta))
        received += numpy_noise(rng, received.shape, (1 - early) * bin_noise_w)
        for k, (labels, symbols) in enumerate(sent):
            equalised = received[lead:].take(layout.data_bins[k], axis=1) * (1 / gains[k])
            error = equalised - symbols
            moments = np.vdot(symbols, symbols), np.vdot(symbols, error), np.vdot(error, error)
            sums[:, k] += (*moments, qams[k].errors(labels, equalised))

    energy, cross, error, bit_errors = sums
    n_symbols = n_frames * layout.stream_symbols
    snrs = abs(1 + cross / energy) ** 2 * n_symbols / (error - abs(cross) ** 2 / energy).real
    n_bits = n_symbols * np.log2([stream.qam for stream in streams])
    return 10 * np.log10(snrs), bit_errors.real / n_bits, float(np.mean(harvest_w))


def _powers_w(grid):
    rails = grid.view(np.float32)
    return np.einsum("ij,ij->i", rails, rails)
