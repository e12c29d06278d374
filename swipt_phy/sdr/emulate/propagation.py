"""The stages of a run, between a recording and the input of one receiver, on a stream of any length."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.chain import elements
from swipt_phy.chain.leak import Leak
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Amplifier, Clock, Oscillator, Signal, at_level, transmit
from swipt_phy.chain.training import with_trained_beams
from swipt_phy.channel import Channel
from swipt_phy.channel.draws import DOWN, UP
from swipt_phy.channel.measured import measured_gain
from swipt_phy.dsp import ofdm
from swipt_phy.rf import combiner
from swipt_phy.rf.responses import Responses
from swipt_phy.sdr.elements import element_gains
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
        coupling = responses.coupling[self._mobile]
        [gains] = self._gains(responses, ofdm.signed_bins(size) / size, settings.data_weights, coupling)
        gains = gains.astype(np.complex128) * math.sqrt(responses.excess_gain)
        return ringing_gain(responses.layout, gains, self._playback.loudest[0], self._stretch)

    def _air(self, frequencies: Floats, rng: np.random.Generator, *, is_tones: bool) -> Process:
        """Return the way of grids with these bins, in cycles for each of the waveform's samples."""
        settings, responses, mobile = self._settings, self._responses, self._mobile
        power_w = float((settings.tone_powers_w if is_tones else settings.data_powers_w).sum())
        if not power_w or (is_tones and self._is_uplink):
            return lambda grids: np.zeros_like(grids[0])
        if is_tones:  # they may be aimed elsewhere than the data, but one training serves both
            tones = self._channel.tone_responses
            responses = (
                replace(tones, downlink_beams=responses.downlink_beams) if settings.training else tones
            )
        # One file has one full scale, which the stronger of tones and data sets.
        level_w = (
            power_w if self._is_uplink else max(settings.tone_powers_w.sum(), settings.data_powers_w.sum())
        )
        stages = at_level(settings.front_ends.transmitter, float(level_w) * self._playback.strongest_share)
        amplifier = None if self._is_uplink else settings.front_ends.amplifier
        weights = settings.tone_weights if is_tones else settings.data_weights
        weights = weights * (1.0 if is_tones else math.sqrt(responses.excess_gain))

        # Where the samples hold the beams, each channel has a DAC and a modulator of its own.
        is_beamed = bool(self._playback.reference and self._playback.reference.feeds_elements)
        if is_beamed or (amplifier and responses.elements is not None and not responses.has_one_envelope):
            paths, beams = self._gains(responses, frequencies, weights, None), None
            if not is_beamed:
                on_bins = np.asarray(responses.element_weights)[responses.layout.subchannel_of_bins]
                beams = _between(on_bins.T, frequencies)

            def through_own_paths(grids: Samples) -> Samples:
                sent = (transmit(stages, grid, rng) for grid in grids)
                total: Samples = np.zeros_like(grids[0])
                for grid, path in zip(
                    sent if beams is None else combiner.spread(next(sent), beams), paths, strict=True
                ):
                    total += path * elements.radiate_one(grid, amplifier, power_w / len(paths))[0]
                return total

            return through_own_paths

        # Under one steered beam all elements have the same envelope, so one amplifier stands for them all.
        if isinstance(amplifier, Amplifier) and (not responses.has_one_envelope or settings.training):
            masks = _between(responses.beam_masks, frequencies)
            channel = self._gains(responses, frequencies, weights, np.ones(1, np.complex128))

            def through_elements(grids: Samples) -> Samples:
                beam_grids = combiner.spread(transmit(stages, grids[0], rng), masks)
                arrivals = elements.radiate(beam_grids, responses.downlink_beams, amplifier, power_w)[0]
                return arrivals[mobile] * channel

            return through_elements

        if self._is_uplink:
            coupling = responses.uplink_beams.coupling[self._uplink_beam, mobile]
        else:
            coupling = responses.coupling[mobile]
        folded = self._gains(responses, frequencies, weights, coupling)

        def through_one(grids: Samples) -> Samples:
            grid = transmit(stages, grids[0], rng)
            return (elements.radiate_one(grid, amplifier, power_w)[0] if amplifier else grid) * folded

        return through_one

    def _gains(
        self, responses: Responses, frequencies: Floats, weights: Complexes, coupling: Complexes | None
    ) -> Samples:
        """Return the channel and the combiner: under a beam's `coupling`, or else a row for each element.

        A model is known on the waveform's bins, a sweep anywhere.
        """
        mobile, direction = self._mobile, UP if self._is_uplink else DOWN
        if self._channel.scenario.channel.response is None:
            if coupling is None:
                return _between(element_gains(responses, mobile, weights), frequencies)
            gains = responses.combined(weights, uplink=self._is_uplink)[mobile, None]
            return _between(gains * coupling, frequencies)
        # Its beams are formed from the response itself, so their coupling is in it.
        offsets_hz = frequencies * responses.layout.numerology.sample_rate_hz
        gains = measured_gain(
            self._channel,
            responses,
            direction,
            mobile,
            weights[mobile],
            offsets_hz,
            by_element=coupling is None,
        )
        return gains.astype(np.complex64)

    def _with_leak(self, blocks: Iterable[Samples], leak: Leak) -> Iterator[Samples]:
        phase = 0
        for block in blocks:
            yield block + leak.samples(phase + block.size)[phase:]
            phase = (phase + block.size) % self._responses.layout.numerology.fft_size


def _between(gains: Complexes | Samples, frequencies: Floats) -> Samples:
    """Join each row's gains on the FFT's bins by straight lines, and hold the outermost."""
    bins = np.fft.fftshift(np.fft.fftfreq(gains.shape[1]))
    return np.array([np.interp(frequencies, bins, np.fft.fftshift(row)) for row in gains], np.complex64)


def _turned(blocks: Iterable[Samples], oscillator: Oscillator, rng: np.random.Generator) -> Iterator[Samples]:
    for block in blocks:
        signal = oscillator(Signal(block, 0), rng)
        oscillator = oscillator.after(signal)
        yield signal.values
