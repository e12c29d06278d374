"""The parts of a radio, each a stage that a frame passes through."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.arrays import Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.rf import frontend
from swipt_phy.units import from_db


@dataclass(frozen=True, slots=True)
class Signal:
    """A frame in √W. It stays on subcarriers, which is equivalent and faster, until a stage needs samples."""

    values: Samples  # a grid, (n_symbols, fft_size), or (n_samples,)
    prefix: int
    clock: "Clock | None" = None  # that moved it in time
    phase_rad: Floats | None = None  # that the oscillators gave each sample

    @property
    def samples(self) -> Samples:
        return self.values if self.values.ndim == 1 else ofdm.modulate(self.values, self.prefix)

    def grid(self, fft_size: int) -> Samples:
        return self.values if self.values.ndim == 2 else ofdm.demodulate(self.values, fft_size, self.prefix)

    def add_noise(self, noise: NoiseSource, sample_power_w: float) -> None:
        n_bins = self.values.shape[1] if self.values.ndim == 2 else 1
        noise.add(self.values, sample_power_w / n_bins)


Stages = tuple[Callable[[Signal, np.random.Generator], Signal], ...]


def through(stages: Stages, signal: Signal, rng: np.random.Generator) -> Signal:
    for stage in stages:
        signal = stage(signal, rng)
    return signal


def transmit(stages: Stages, grid: Samples, rng: np.random.Generator) -> Samples:
    """Pass a grid through a transmitter. Its stages have no memory, so the prefix can be left out."""
    return through(stages, Signal(grid, 0), rng).grid(grid.shape[1])


@dataclass(frozen=True, slots=True)
class Converter:
    """A DAC or an ADC, whose full scale lies the headroom above each rail's RMS in the frame."""

    bits: int
    headroom_db: float

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        samples = signal.samples
        frame = samples[signal.clock.frame] if signal.clock else samples
        rail_power_w = float(np.mean(np.abs(frame) ** 2, dtype=np.float64)) / 2
        full_scale = math.sqrt(rail_power_w * from_db(self.headroom_db))
        return replace(signal, values=frontend.quantise(samples, self.bits, full_scale))


@dataclass(frozen=True, slots=True)
class IqMixer:
    """A modulator or a demodulator with IQ imbalance."""

    gain_db: float
    phase_deg: float

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        return replace(signal, values=frontend.imbalance(signal.samples, self.gain_db, self.phase_deg))


@dataclass(frozen=True, slots=True)
class Clock:
    """The receiver's sampling of a frame, with silence on both sides for the frame to move into."""

    offset_ppm: float
    delay_samples: float
    frame_samples: int
    padding: int

    @property
    def frame(self) -> slice:
        return slice(-self.padding - self.frame_samples, -self.padding)

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        padded = np.pad(signal.samples, self.padding)
        return replace(
            signal, values=frontend.stretch(padded, self.offset_ppm, self.delay_samples), clock=self
        )


@dataclass(frozen=True, slots=True)
class Oscillator:
    """The carrier offset and the phase noise of both ends together."""

    offset_hz: float
    linewidth_hz: float
    sample_rate_hz: float

    def __call__(self, signal: Signal, rng: np.random.Generator) -> Signal:
        samples, step_rad = signal.samples, 2 * math.pi * self.offset_hz / self.sample_rate_hz
        phase_rad: Floats = np.arange(samples.size, dtype=np.float64) * step_rad
        if self.linewidth_hz:
            phase_rad += frontend.phase_noise_rad(samples.size, self.linewidth_hz, self.sample_rate_hz, rng)
        return replace(signal, values=frontend.rotate(samples, phase_rad), phase_rad=phase_rad)


@dataclass(frozen=True, slots=True)
class Amplifier:
    """Rapp's amplifier, which saturates the back-off above its mean input."""

    backoff_db: float
    smoothness: float

    def __call__(self, samples: Samples, mean_input_w: float) -> Samples:
        return frontend.compress(samples, mean_input_w * from_db(self.backoff_db), self.smoothness)
