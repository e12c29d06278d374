"""A radio's hardware, as stages that a frame passes through. `rf/frontend.py` has their arithmetic."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.dsp.sampling import add_sampled
from swipt_phy.inputs.words import one_line
from swipt_phy.rf import frontend

_MOST_SQRT_W = 1e12  # whose power, summed over a frame, still fits single precision


@dataclass(frozen=True, slots=True)
class Signal:
    """A frame in √W. It stays on subcarriers, which is equivalent and faster, until a stage needs samples."""

    values: Samples  # a grid, (..., n_symbols, fft_size), or (n_samples,)
    prefix: int  # the cyclic prefix, in samples
    echoes: dict[int, Samples] | None = None  # of a grid: the response of its copy at each lag
    clock: "Clock | None" = None  # that moved it in time
    phase_rad: Floats | None = None  # that the oscillators gave each sample
    clipped: Ints | None = None  # the samples that a converter clipped, as negative indices

    @property
    def is_sampled(self) -> bool:
        return self.values.ndim == 1

    @property
    def samples(self) -> Samples:
        """The time samples. With echoes, they are the sum of a filtered and delayed copy for each lag."""
        if self.is_sampled:
            return self.values
        if self.echoes is None:
            return ofdm.modulate(self.values, self.prefix)
        total = ofdm.modulate(self.values * self.echoes[0], self.prefix)
        for lag in sorted(self.echoes.keys() - {0}):
            total[..., lag:] += ofdm.modulate(self.values * self.echoes[lag], self.prefix)[..., :-lag]
        return total

    def with_values(self, values: Samples) -> "Signal":
        return Signal(values, self.prefix, self.echoes, self.clock, self.phase_rad, self.clipped)

    def clipped_symbols(self, fft_size: int) -> set[int]:
        """Return the numbers of the frame's symbols in which a converter clipped."""
        if self.clipped is None or not self.clipped.size:
            return set()
        times = self.clipped + float(self.values.size)
        if self.clock:
            times = (times - self.clock.sample_of(0)) / self.clock.rate_ratio
        return set((times // (fft_size + self.prefix)).astype(int).tolist())

    def grid(self, fft_size: int) -> Samples:
        return ofdm.demodulate(self.values, fft_size, self.prefix) if self.is_sampled else self.values

    def add_noise(self, noise: NoiseSource, sample_power_w: float) -> None:
        """Add white noise in place. On a grid, the bins share a sample's power evenly."""
        n_bins = 1 if self.is_sampled else self.values.shape[1]
        noise.add(self.values, sample_power_w / n_bins)


Stages = tuple[Callable[[Signal, np.random.Generator], Signal], ...]


def apply_stages(stages: Stages, signal: Signal, rng: np.random.Generator) -> Signal:
    for stage in stages:
        signal = stage(signal, rng)
    return signal


def transmit(
    stages: Stages, grid: Samples, rng: np.random.Generator, clipped: set[int] | None = None, prefix: int = 0
) -> Samples:
    """Pass a grid through a transmitter, and add to `clipped` the symbols that its DAC clips.

    Our stages have no memory, so for them the prefix can be left out.
    """
    if stages and isinstance(stages[0], OwnPart):
        grid = stages[0].on_grids(grid, prefix)
        stages = stages[1:]
    if not stages:
        return grid
    signal = apply_stages(stages, Signal(grid, 0), rng)
    if clipped is not None:
        clipped |= signal.clipped_symbols(grid.shape[1])
    return signal.grid(grid.shape[1])


@dataclass(frozen=True, slots=True)
class Converter:
    """A DAC or an ADC, whose full scale lies the headroom above each rail's RMS in the frame.

    At the mean power P, that is √(P / 2 · 10^(headroom / 10)).
    """

    bits: int
    headroom_db: float
    level_w: float | None = None  # the power that it is set for, in place of the frame's

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        samples = signal.samples
        frame = samples[signal.clock.frame] if signal.clock else samples
        level_w = self.level_w or frontend.mean_power_w(frame)
        full_scale = math.sqrt(level_w / 2 * from_db(self.headroom_db))
        # Counted from the end, they keep their places when what precedes the frame is cut off.
        clipped = frontend.clipped_samples(samples, full_scale) - samples.size
        return replace(signal, values=frontend.quantise(samples, self.bits, full_scale), clipped=clipped)


def with_fixed_full_scale(stages: Stages, level_w: float) -> Stages:
    """Fix the converters' full scale, so that it stays the same from block to block."""
    return tuple(
        replace(stage, level_w=level_w) if isinstance(stage, Converter) else stage for stage in stages
    )


@dataclass(frozen=True, slots=True)
class IqMixer:
    """A modulator or a demodulator with IQ imbalance."""

    gain_db: float
    phase_deg: float

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        return signal.with_values(frontend.iq_imbalance(signal.samples, self.gain_db, self.phase_deg))


@dataclass(frozen=True, slots=True)
class Clock:
    """The receiver's sampling of a frame, with silence on both sides for the frame to move into."""

    offset_ppm: float
    delay_samples: float
    frame_samples: int
    padding: int  # samples of silence on each side

    @property
    def rate_ratio(self) -> float:
        """The receiver's samples for each of the sender's."""
        return 1 + self.offset_ppm * 1e-6

    @property
    def frame(self) -> slice:
        """Where the frame lies without offsets. It counts from the end, since a training may come first."""
        return slice(-self.padding - self.frame_samples, -self.padding)

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        if not (self.offset_ppm or self.delay_samples):
            return replace(signal, values=np.pad(signal.samples, self.padding), clock=self)
        samples = np.zeros(self.frame_samples + 2 * self.padding, np.complex64)
        if signal.echoes:
            grids_by_lag = {lag: signal.values * response for lag, response in signal.echoes.items()}
        else:
            grids_by_lag = {0: signal.values}
        for lag, grid in grids_by_lag.items():
            add_sampled(grid, signal.prefix, self.sample_of(lag), 1 / self.rate_ratio, samples)
        return replace(signal, values=samples, clock=self)

    def sample_of(self, time: float) -> float:
        """Return the sample at which a time in the frame, counted in the sender's samples, arrives."""
        return (self.padding + time) * self.rate_ratio + self.delay_samples


@dataclass(frozen=True, slots=True)
class Oscillator:
    """The carrier offset and the phase noise of both ends together.

    Sample n is turned by `start_rad` + n · `step_rad`, plus a Wiener process with this linewidth.
    """

    offset_hz: float
    linewidth_hz: float
    sample_rate_hz: float
    start_rad: float = 0.0

    @property
    def step_rad(self) -> float:
        return 2 * math.pi * self.offset_hz / self.sample_rate_hz

    def after(self, signal: Signal) -> "Oscillator":
        """Return the oscillator that goes on from the end of a signal that this one has turned."""
        assert signal.phase_rad is not None
        return replace(self, start_rad=float(signal.phase_rad[-1] + self.step_rad) % (2 * math.pi))

    def __call__(self, signal: Signal, rng: np.random.Generator) -> Signal:
        samples = signal.samples
        if self.linewidth_hz:
            gaussians = NoiseSource(rng).gaussians(samples.size)
        else:
            gaussians = np.zeros(samples.size, np.float32)
        phase_rad = frontend.phase_noise_rad(
            gaussians, self.linewidth_hz, self.sample_rate_hz, self.start_rad, self.step_rad
        )
        return replace(signal, values=frontend.rotate(samples, phase_rad), phase_rad=phase_rad)


@dataclass(frozen=True, slots=True)
class Amplifier:
    """Rapp's amplifier, whose saturation power lies the back-off above its mean input."""

    backoff_db: float
    smoothness: float

    def __call__(self, samples: Samples, mean_input_w: float) -> Samples:
        return frontend.rapp_amplifier(samples, mean_input_w * from_db(self.backoff_db), self.smoothness)


@dataclass(frozen=True, slots=True)
class OwnPart:
    """A user's function of a frame's samples."""

    name: str
    function: Callable[[Samples, float], Any]
    sample_rate_hz: float

    def __call__(self, signal: Signal, _rng: np.random.Generator) -> Signal:
        return signal.with_values(self._on_samples(signal.samples, 1))

    def on_grids(self, grids: Samples, prefix: int, oversampling: int = 1) -> Samples:
        """It may have memory, so it gets the prefixes too. The grids come back still oversampled."""
        padded_grids = ofdm.oversample(grids, oversampling)
        prefix_samples = oversampling * prefix
        outputs = self._on_samples(ofdm.modulate(padded_grids, prefix_samples), oversampling)
        return ofdm.demodulate(outputs, padded_grids.shape[-1], prefix_samples)

    def checked_output(self, samples: Samples, sample_rate_hz: float, shape: tuple[int, ...]) -> Any:
        """Call the function. Refuse anything but an array of finite numbers with this shape."""
        try:
            returned = self.function(samples.copy(), sample_rate_hz)  # it may write to them
            output = np.asarray(returned)
        except (Exception, SystemExit) as error:
            raise InputError(
                one_line(f"parts: the {self.name} raised {type(error).__name__}: {error}")
            ) from error
        is_numeric = output.dtype.kind in "fciu"  # float, complex, or signed or unsigned integer
        if not is_numeric or output.shape != shape:
            actual = f"the shape {output.shape}" if is_numeric else type(returned).__name__
            wanted = f"samples of the shape {shape}" if shape else "one number of watts"
            raise InputError(f"parts: the {self.name} must return {wanted}, not {actual}")
        if not (abs(output) <= _MOST_SQRT_W).all():
            raise InputError(f"parts: the {self.name} returned NaN, or a value beyond {_MOST_SQRT_W:g}")
        return output

    def _on_samples(self, samples: Samples, oversampling: int) -> Samples:
        output = self.checked_output(samples, oversampling * self.sample_rate_hz, samples.shape)
        return np.array(output, np.complex64, order="C")
