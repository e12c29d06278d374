"""Frames of known symbols and an imperfect path for them, for the receiver's benchmarks and tests."""

from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy.resampling import stretch
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import SnrMeter
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.rf import frontend

DEFAULT = Numerology(
    sample_rate_hz=20e6, fft_size=256, cyclic_prefix=32, used_subcarriers=190, pilot_spacing=16
)


@dataclass(frozen=True)
class Air:
    cfo_hz: float = 0.0
    ppm: float = 0.0
    delay: float = 0.0
    dc: complex = 0  # relative to the RMS of the signal
    echoes: tuple = ()  # (delay in samples, complex gain)
    linewidth_hz: float = 0.0

    def carry(self, samples, noise_w, rng, sample_rate_hz=20e6):
        """Return `samples` as a receiver records them, with white noise of this total power."""
        received = samples.astype(np.complex64)
        for lag, gain in self.echoes:
            received[lag:] += np.complex64(gain) * samples[:-lag]
        if self.ppm or self.delay:
            received = stretch(received, self.ppm, self.delay)
        phase = 2 * np.pi * self.cfo_hz / sample_rate_hz * np.arange(samples.size) + rng.uniform(0, 7)
        if self.linewidth_hz:
            phase += frontend.phase_noise_rad(
                rng.standard_normal(samples.size), self.linewidth_hz, sample_rate_hz
            )
        received = frontend.rotate(received, phase) + np.complex64(self.dc * np.std(samples))
        noise = rng.standard_normal(2 * samples.size, np.float32).view(np.complex64)
        return received + noise * np.float32(np.sqrt(noise_w / 2))

    def response(self, subcarriers, fft_size):
        paths = ((0, 1), *self.echoes)
        return sum(gain * np.exp(-2j * np.pi * subcarriers * lag / fft_size) for lag, gain in paths)


def random_link(rng):
    """Return a layout, each sub-channel's SNR and a path, from all over what a scenario accepts."""
    fft_size = int(rng.choice([32, 64, 96, 128, 256, 300, 512, 1024, 2048]))
    used = min(2 * round(fft_size * rng.choice([rng.uniform(0.3, 0.98), 0.95]) / 2), fft_size - 2)
    numerology = Numerology(
        sample_rate_hz=float(rng.choice([5e6, 20e6, 56e6])),
        fft_size=fft_size,
        cyclic_prefix=max(fft_size // int(rng.choice([4, 8, 14, 32])), 2),
        used_subcarriers=used,
        pilot_spacing=int(rng.choice([4, 8, 16, 40])),
    )
    n_subchannels = int(rng.integers(1, min(used // 8, 24) + 1))
    snr_db = rng.uniform(10, 60) - rng.choice([0, 10, 30]) * rng.random(n_subchannels)
    is_on = rng.random(n_subchannels) < rng.choice([0.3, 1.0])
    strongest = rng.integers(n_subchannels)
    is_on[strongest], snr_db[strongest] = True, max(snr_db.max(), 10)
    air = Air(
        cfo_hz=rng.choice([0, 1]) * rng.uniform(-300e3, 300e3),
        ppm=rng.choice([0, 1]) * rng.uniform(-50, 50),
        delay=rng.choice([0, 1]) * rng.random(),
        dc=rng.choice([0, 0.3]),
    )
    layout = FrameLayout(numerology, n_subchannels, int(rng.choice([1, 5, 20, 50])))
    return layout, is_on * 10 ** (snr_db / 10), air


def send(layout: FrameLayout, snr, numbers, air: Air, rng, silence=400, phased=True):
    """Return a capture and the data, (n_frames, n_subchannels, stream_symbols).

    Each sub-channel has, before echoes, the linear SNR given for it; and its own phase, if `phased`.
    """
    numerology = layout.numerology
    gains = np.sqrt(snr) * np.exp(2j * np.pi * rng.random(len(snr)) * phased)
    shape = (len(numbers), layout.n_subchannels, layout.stream_symbols)
    levels = (2 * rng.integers(0, 8, (2, *shape)) - 7) / np.sqrt(42)
    data = (levels[0] + 1j * levels[1]).astype(np.complex64)
    pieces = [np.zeros(silence, np.complex64)]
    for number, streams in zip(numbers, data, strict=True):
        grid = layout.known_cells(number, np.ones(len(snr)))
        for k, gain in enumerate(gains):
            grid[layout.lead_symbols :, layout.data_bins[k]] = streams[k].reshape(layout.data_symbols, -1)
            grid[:, layout.subcarriers[k]] *= gain
        pieces.append(ofdm.modulate(grid, numerology.cyclic_prefix))
    samples = np.concatenate([*pieces, pieces[0]])
    return air.carry(samples, numerology.fft_size, rng, numerology.sample_rate_hz), data


def loss_db(layout, snr, air, frames, data):
    """Return how far each stream's SNR falls short of a receiver's that knows everything."""
    losses = []
    for k in np.flatnonzero(snr):
        power = np.abs(air.response(layout.data_bins[k], layout.numerology.fft_size)) ** 2
        meter = SnrMeter()
        for frame in frames:
            stream = frame.streams[k]
            meter += SnrMeter.of(stream.symbols, data[frame.number, k], stream.weights)
        losses.append(10 * np.log10(snr[k] * power.mean() / meter.snr))
    return np.array(losses)
