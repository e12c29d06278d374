"""The stages of a run, between a recording and the input of one receiver, on a stream of any length."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.chain.array_transmitter import ArrayTransmitter
from swipt_phy.chain.leak import Leak
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Clock, Oscillator, OwnPart, Signal, transmit, with_fixed_full_scale
from swipt_phy.chain.training import with_trained_beams
from swipt_phy.channel import Channel
from swipt_phy.channel.off_grid import OffGridResponses
from swipt_phy.dsp import ofdm
from swipt_phy.sdr.emulate.playback import Playback
from swipt_phy.sdr.emulate.ringing import ringing_gain
from swipt_phy.sdr.emulate.streaming import Overlaps, Process

# Of the overlap, in OFDM symbols: enough for an echo, a delay, and the ringing of the channel's steps.
_MARGIN_SYMBOLS = 3.5
_LEAST_MARGIN, _MOST_MARGIN = 256, 2**14
_MOST_CFO = 1 / 16  # of the sample rate, as for a waveform that fills its band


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
        self._channel, self._settings, self._playback = channel, settings, playback
        self._mobile, self._uplink_beam = mobile, uplink_beam
        self._is_uplink = uplink_beam is not None
        self._responses = responses = with_trained_beams(channel.responses, settings)
        rate_hz = playback.capture.sample_rate_hz
        numerology, offsets = responses.layout.numerology, settings.front_ends.offsets[mobile]
        self._stretch = rate_hz / numerology.sample_rate_hz  # samples for each of the waveform's
        margin = 2 ** math.ceil(math.log2(_MARGIN_SYMBOLS * numerology.symbol_samples * self._stretch))
        self._overlaps = Overlaps(min(max(margin, _LEAST_MARGIN), _MOST_MARGIN))

        clock = next((stage for stage in offsets if isinstance(stage, Clock)), Clock(0.0, 0.0, 0, 0))
        self.clock_offset_ppm = clock.offset_ppm
        # A capture starts in time for a mobile that is early.
        delay = clock.delay_samples - min(math.floor(clock.delay_samples), 0)
        self._delays = (responses.echoes[mobile].delays_samples + delay) * self._stretch
        if self._delays.max() > self._overlaps.margin / 2:
            raise InputError(
                "impairments.echo_delays_s: the longest echo plus any mobile_delay_s must be within "
                f"{self._overlaps.margin / 2 / rate_hz:.3g} s at this file's sample rate"
            )
        self._oscillators = [
            replace(stage, sample_rate_hz=rate_hz) for stage in offsets if isinstance(stage, Oscillator)
        ]
        for stage in self._oscillators if self._stretch != 1 else ():
            if abs(stage.offset_hz) > _MOST_CFO * rate_hz or stage.linewidth_hz > rate_hz / 100:
                raise InputError(
                    f"impairments: at {rate_hz:.6g} samples/s the CFO or the phase noise takes the signal "
                    "out of the sampled band; resample the file to a higher rate"
                )
        self._leak = Leak(settings, responses) if uplink_beam == mobile else None

    def carry(self, blocks: Iterable[Samples], rng: np.random.Generator) -> Iterator[Samples]:
        """Yield what arrives, without noise: transmitter, beams, channel, combiner, echoes and offsets."""
        if slots := self._playback.slots:
            frequencies = ofdm.signed_bins(slots.fft_size) / slots.fft_size
            on_tones, on_data = (self._air(frequencies, rng, is_tones=is_tones) for is_tones in (True, False))
            stream = slots.stream(blocks, on_tones, on_data)
        else:
            frequencies = self._overlaps.cycles_per_sample * self._stretch
            is_tones = not self._settings.data_powers_w.any()
            stream = self._overlaps.stream(blocks, self._air(frequencies, rng, is_tones=is_tones))
        if self.clock_offset_ppm or self._delays.any():
            turns = np.outer(self._overlaps.cycles_per_sample, self._delays)
            paths = np.exp(-2j * np.pi * turns) @ self._responses.echoes[self._mobile].gains
            response, tail = paths.astype(np.complex64), math.ceil(self._delays.max())
            stream = self._overlaps.stream(stream, lambda grid: grid * response, self.clock_offset_ppm, tail)
        for oscillator in self._oscillators:
            stream = _turned(stream, oscillator, rng)
        return self._with_leak(stream, self._leak) if self._leak else stream

    @property
    def noise_w(self) -> float:
        """In a sample. Combiner and beams have unit norm, so they pass on one antenna's noise."""
        return self._responses.sample_noise_w() * self._stretch

    def ringing_gain(self) -> float:
        """Return the ISI at the downlink's worst step between sub-channels, over the power sent."""
        settings, responses = self._settings, self._responses
        size = responses.layout.numerology.fft_size
        frequencies = ofdm.signed_bins(size) / size
        path = OffGridResponses(self._channel, responses, self._mobile, settings.data_weights, frequencies)
        gains = path.beamed_downlink[0, 0] * math.sqrt(responses.excess_gain)
        return ringing_gain(responses.layout, gains, self._playback.loudest[0], self._stretch)

    def _air(self, frequencies: Floats, rng: np.random.Generator, *, is_tones: bool) -> Process:
        """Return the way of grids with these bins, in cycles for each of the waveform's samples."""
        settings, responses, mobile = self._settings, self._responses, self._mobile
        power_w = float((settings.tone_powers_w if is_tones else settings.data_powers_w).sum())
        if not power_w or (is_tones and self._is_uplink):
            return lambda grids: np.zeros_like(grids[0])
        if is_tones:  # they may be aimed elsewhere than the data, but one training serves both
            tones = self._channel.tone_responses
            if settings.training:
                tones = tones.with_beams(responses.downlink_beams, responses.uplink_beams)
            responses = tones
        # One file has one full scale, which the stronger of tones and data sets.
        level_w = (
            power_w if self._is_uplink else max(settings.tone_powers_w.sum(), settings.data_powers_w.sum())
        )
        stages = with_fixed_full_scale(
            settings.front_ends.transmitter, float(level_w) * self._playback.strongest_share
        )
        weights = settings.tone_weights if is_tones else settings.data_weights
        weights = weights * (1.0 if is_tones else math.sqrt(responses.excess_gain))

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

    def _with_leak(self, blocks: Iterable[Samples], leak: Leak) -> Iterator[Samples]:
        phase = 0
        for block in blocks:
            yield block + leak.samples(phase + block.size)[phase:]
            phase = (phase + block.size) % self._responses.layout.numerology.fft_size


def _turned(blocks: Iterable[Samples], oscillator: Oscillator, rng: np.random.Generator) -> Iterator[Samples]:
    for block in blocks:
        signal = oscillator(Signal(block, 0), rng)
        oscillator = oscillator.after(signal)
        yield signal.values
