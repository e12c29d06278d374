"""The stages of a run, between a recording and the input of one receiver, on a stream of any length."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db
from swipt_phy.chain.array_transmitter import ArrayTransmitter
from swipt_phy.chain.leak import Leak
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import (
    Clock,
    Converter,
    Oscillator,
    OwnPart,
    Signal,
    transmit,
    with_fixed_full_scale,
)
from swipt_phy.chain.training import with_trained_beams
from swipt_phy.channel import Channel
from swipt_phy.channel.off_grid import OffGridResponses
from swipt_phy.dsp import ofdm
from swipt_phy.rf import frontend
from swipt_phy.sdr.emulate.playback import Playback
from swipt_phy.sdr.emulate.ringing import ringing_gain
from swipt_phy.sdr.emulate.steps import Cascade, ClippingCount, Step
from swipt_phy.sdr.emulate.streaming import Overlaps, OverlapSave, Process, SymbolBySymbol, SymbolsWhileIntact

# Of the overlap, in OFDM symbols: enough for an echo, a delay, and the ringing of the channel's steps.
_MARGIN_SYMBOLS = 3.5
_MIN_MARGIN = 256  # samples
_MAX_MARGIN = 2**14
_MAX_LINEWIDTH = 1 / 100  # of the sample rate
_MAX_CFO = 1 / 16  # of the sample rate, as for a waveform that fills its band
_DAC_SLACK = 1.01  # samples that were already clipped to the full scale are not clipped again


class Propagation:
    """From the base station to `mobile`, or back into the array's beam for the mobile `uplink_beam`.

    Signals are in √W, at the recording's rate. The powers in `settings` say how strong tones and data are on
    average, which sets DAC and amplifiers.
    """

    def __init__(
        self,
        channel: Channel,
        settings: RadioSettings,
        playback: Playback,
        mobile: int,
        *,
        uplink_beam: int | None,
    ) -> None:
        """Size the overlap-save, and refuse echoes and offsets that the recording's rate cannot hold."""
        self._channel = channel
        self._settings = settings
        self._playback = playback
        self._mobile = mobile
        self._uplink_beam = uplink_beam
        self._is_uplink = uplink_beam is not None
        responses = with_trained_beams(channel.responses, settings)
        self._responses = responses
        rate_hz = playback.sample_rate_hz
        numerology = responses.layout.numerology
        offsets = settings.front_ends.offsets[mobile]
        self._oversampling = rate_hz / numerology.sample_rate_hz  # samples for each of the waveform's
        margin = 2 ** math.ceil(math.log2(_MARGIN_SYMBOLS * numerology.symbol_samples * self._oversampling))
        self._overlaps = Overlaps(min(max(margin, _MIN_MARGIN), _MAX_MARGIN))

        clock = next((stage for stage in offsets if isinstance(stage, Clock)), Clock(0.0, 0.0, 0, 0))
        self.clock_offset_ppm = clock.offset_ppm
        # A capture starts in time for a mobile that is early.
        delay = clock.delay_samples - min(math.floor(clock.delay_samples), 0)
        self._delays = (responses.echoes[mobile].delays_samples + delay) * self._oversampling
        if self._delays.max() > self._overlaps.margin / 2:
            raise InputError(
                "impairments.echo_delays_s: the longest echo plus any mobile_delay_s must be within "
                f"{self._overlaps.margin / 2 / rate_hz:.3g} s at this file's sample rate"
            )
        self._oscillators = [
            replace(stage, sample_rate_hz=rate_hz) for stage in offsets if isinstance(stage, Oscillator)
        ]
        if self._oversampling != 1:  # at the waveform's own rate, the scenario has checked them
            _check_oscillators(self._oscillators, rate_hz)
        self._leak = Leak(settings, responses) if uplink_beam == mobile else None

    def start(self, rng: np.random.Generator) -> Step:
        """Return a new pass, without noise: transmitter, beams, channel, combiner, echoes and offsets."""
        steps: list[Step] = []
        if self._playback.is_stream:  # a file's DAC is set for that very file
            transmitter = self._settings.front_ends.transmitter
            steps += [
                _DacWatch(dac, self._dac_level_w()) for dac in transmitter if isinstance(dac, Converter)
            ]
        steps.append(self._to_combiner(rng))
        if self.clock_offset_ppm or self._delays.any():
            steps.append(self._echoes_and_clock())
        steps += [_RunningOscillator(oscillator, rng) for oscillator in self._oscillators]
        if self._leak:
            steps.append(_AddedLeak(self._leak, self._responses.layout.numerology.fft_size))
        return Cascade(steps)

    def _to_combiner(self, rng: np.random.Generator) -> Step:
        """Return the step from the samples played to the combiner's output."""

        def make_filter() -> Step:
            frequencies = self._overlaps.cycles_per_sample * self._oversampling
            is_tones = not self._settings.data_powers_w.any()
            return OverlapSave(self._overlaps, self._grid_path(frequencies, rng, is_tones=is_tones))

        slots = self._playback.slots
        if not slots:
            return make_filter()
        frequencies = ofdm.signed_bins(slots.fft_size) / slots.fft_size
        on_tones = self._grid_path(frequencies, rng, is_tones=True)
        on_data = self._grid_path(frequencies, rng, is_tones=False)
        return SymbolsWhileIntact(slots, SymbolBySymbol(slots, on_tones, on_data), make_filter)

    def _echoes_and_clock(self) -> Step:
        """The echoes' response is H(f) = Σ_i g_i exp(−2πj f τ_i)."""
        cycles = np.outer(self._overlaps.cycles_per_sample, self._delays)
        echo_gains = self._responses.echoes[self._mobile].gains
        response = (np.exp(-2j * np.pi * cycles) @ echo_gains).astype(np.complex64)
        tail = math.ceil(self._delays.max())
        return OverlapSave(self._overlaps, lambda grid: grid * response, self.clock_offset_ppm, tail)

    def _dac_level_w(self) -> float:
        """One recording has one full scale, which the stronger of its tones and data sets."""
        level_w = self._settings.data_powers_w.sum()
        if not self._is_uplink:
            level_w = max(self._settings.tone_powers_w.sum(), level_w)
        return float(level_w) * self._playback.strongest_share

    @property
    def noise_w(self) -> float:
        """In a sample. Combiner and beams have unit norm, so they pass on one antenna's noise."""
        return self._responses.sample_noise_w() * self._oversampling

    def ringing_gain(self, samples: Samples) -> float:
        """Return the ISI at the downlink's worst step between sub-channels, over the power sent."""
        settings = self._settings
        responses = self._responses
        size = responses.layout.numerology.fft_size
        frequencies = ofdm.signed_bins(size) / size
        path = OffGridResponses(self._channel, responses, self._mobile, settings.data_weights, frequencies)
        gains = path.beamed_downlink[0, 0] * math.sqrt(responses.excess_gain)
        return ringing_gain(responses.layout, gains, samples, self._oversampling)

    def _grid_path(self, frequencies: Floats, rng: np.random.Generator, *, is_tones: bool) -> Process:
        """Return the function that takes grids through transmitter, array and channel to the combiner.

        `frequencies` are those of the grids' bins, in cycles for each of the waveform's samples.
        """
        settings = self._settings
        responses = self._responses
        mobile = self._mobile
        power_w = float((settings.tone_powers_w if is_tones else settings.data_powers_w).sum())
        if not power_w or (is_tones and self._is_uplink):
            return lambda grids: np.zeros_like(grids[0])
        if is_tones:  # they may be aimed elsewhere than the data, but one training serves both
            tones = self._channel.tone_responses
            if settings.training:
                tones = tones.with_beams(responses.downlink_beams, responses.uplink_beams)
            responses = tones
        stages = with_fixed_full_scale(settings.front_ends.transmitter, self._dac_level_w())
        weights = settings.tone_weights if is_tones else settings.data_weights
        if not is_tones:
            weights = weights * math.sqrt(responses.excess_gain)

        path = OffGridResponses(self._channel, responses, mobile, weights, frequencies)

        if self._uplink_beam is not None:
            uplink_gains = path.uplink_gains(self._uplink_beam)
            return lambda grids: transmit(stages, grids[0], rng) * uplink_gains

        amplifier = settings.front_ends.amplifier
        assert not isinstance(amplifier, OwnPart)
        if self._playback.reference and self._playback.reference.feeds_elements:
            # The samples already hold the beams, and each channel has a DAC and a modulator of its own.
            def from_elements(grids: Samples) -> Samples:
                element_grids = (transmit(stages, grid, rng) for grid in grids)
                (arrival,) = path.from_elements.radiate(element_grids, amplifier, power_w).arrivals
                return arrival.reshape(grids[0].shape)

            return from_elements

        array = ArrayTransmitter([path], amplifier, power_w, is_trained=settings.training is not None)
        onward_gains = array.onward_paths[0].astype(np.complex64)

        def through_beams(grids: Samples) -> Samples:
            (arrival,) = array.radiate([transmit(stages, grids[0], rng)]).arrivals
            return np.asarray(arrival.reshape(grids[0].shape) * onward_gains)

        return through_beams


class _DacWatch(Step):
    """Counts the values beyond the DAC's full scale, and passes the samples on unchanged."""

    def __init__(self, dac: Converter, level_w: float) -> None:
        self._limit_sqrt_w = _DAC_SLACK * math.sqrt(level_w / 2 * from_db(dac.headroom_db))
        self._clipping = ClippingCount()

    def process(self, block: Samples) -> Iterator[Samples]:
        n_clipped = frontend.clipped_samples(block.ravel(), self._limit_sqrt_w).size  # one for each rail
        self._clipping.add(n_clipped, 2 * block.size)
        yield block

    def warnings(self) -> Iterator[Notice]:
        amount = self._clipping.notable_amount()
        if amount:
            yield Notice(f"the DAC clips {amount}; scale the samples down", code="emulated-dac-clips")


class _AddedLeak(Step):
    """Adds the base station's own tones, which repeat with the period of one FFT."""

    def __init__(self, leak: Leak, fft_size: int) -> None:
        self._leak = leak
        self._fft_size = fft_size
        self._position = 0  # in the period

    def process(self, block: Samples) -> Iterator[Samples]:
        start = self._position
        self._position = (start + block.size) % self._fft_size
        yield block + self._leak.samples(start + block.size)[start:]


class _RunningOscillator(Step):
    def __init__(self, oscillator: Oscillator, rng: np.random.Generator) -> None:
        self._oscillator = oscillator
        self._rng = rng

    def process(self, block: Samples) -> Iterator[Samples]:
        signal = self._oscillator(Signal(block, 0), self._rng)
        self._oscillator = self._oscillator.after(signal)
        yield signal.values


def _check_oscillators(oscillators: Iterable[Oscillator], rate_hz: float) -> None:
    for oscillator in oscillators:
        if (
            abs(oscillator.offset_hz) > _MAX_CFO * rate_hz
            or oscillator.linewidth_hz > _MAX_LINEWIDTH * rate_hz
        ):
            raise InputError(
                f"impairments: at {rate_hz:.6g} samples/s the CFO or the phase noise takes the signal "
                "out of the sampled band; resample the file to a higher rate"
            )
