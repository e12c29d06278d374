"""Uplink data: all mobiles' signals, and the leaking power tones, summed at the receiving array."""

import math
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Bytes, Samples, Singles
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.detection import Detector, detectors_of
from swipt_phy.chain.leak import Leak
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Signal, apply_stages, transmit
from swipt_phy.dsp import fft
from swipt_phy.dsp.antennas import Antennas
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.dsp.power_meter import PowerMeter, symbol_powers_w
from swipt_phy.rf.beams import ArrayBeams, element_blocks
from swipt_phy.rf.compact_channel import ROW_PADDING
from swipt_phy.rf.responses import Responses

_BLOCK_SAMPLES = 512 + ROW_PADDING  # of each element that are held at once


class UplinkChain:
    """The array has one maximum-ratio output, or beam, for each mobile that sends.

    With sender m's signal x_m after its channel, and its steering vector a_m, the beam w_b puts out
    Σ_m (w_bᵀ a_m) x_m, with noise and the leak.
    """

    purpose = Purpose.DATA_FRAME

    def __init__(self, settings: RadioSettings, responses: Responses, payload: Bytes | None) -> None:
        self._settings = settings
        self._responses = responses
        self._payload = payload
        self._prefix = responses.layout.numerology.cyclic_prefix
        self.transmitter = settings.transmitter(responses.layout)

        paths = responses.combined(settings.data_weights, uplink=True) * math.sqrt(responses.excess_gain)
        self._paths = paths.astype(np.complex64)
        gains = paths * responses.echo_responses
        beams = responses.uplink_beams
        self._detectors: dict[int, Detector] = {}  # by sender; an uplink has one layer, so each has one
        for mobile, coupling in enumerate(beams.coupling.diagonal()):
            own_gains = gains[None, mobile] * coupling
            for detector in detectors_of(settings, [responses], self.transmitter, mobile, own_gains):
                self._detectors[mobile] = detector

        senders = list(self._detectors)
        self._echoes = {mobile: responses.echoes_by_lag(mobile) for mobile in senders}
        self._leak = Leak(settings, responses)
        self._beams = ArrayBeams(beams.steering[senders], beams.weights[senders])
        self._coupling = self._beams.weights @ self._beams.steering.T  # (n_beams, n_senders)
        self._mix_beams = Mixer(self._coupling)
        self._fused_beams = self._fuse_beams() if self._has_only_gains() else {}

    def __call__(self, frame: Frame) -> None:
        sent = self.transmitter.frame(frame.number, self._payload)  # code, QAM, pilots
        if not self._detectors:
            return
        carry = self._carry_fused if self._fused_beams else self._carry_in_stages
        for mobile, signal in carry(sent.grid, frame):
            self._detectors[mobile].receive(signal, sent, frame)  # equalise, decode, count

    def _carry_in_stages(self, grid: Samples, frame: Frame) -> Iterator[tuple[int, Signal]]:
        """Yield each sender, and what its beam's detector gets. `grid` holds all senders' streams."""
        signals = {mobile: self._send(grid, mobile, frame) for mobile in self._detectors}
        beam_outputs = self._beamform(signals, frame)  # the leak, the array, noise
        receiver = self._settings.front_ends.receiver
        for (mobile, signal), beam_output in zip(signals.items(), beam_outputs, strict=True):
            self._keep_combined(beam_output, mobile, frame)
            digitised = apply_stages(receiver, signal.with_values(beam_output), frame.rng)  # demodulator, ADC
            cancelled = digitised.with_values(self._leak.cancel(digitised.values))
            frame.keep(f"beam{mobile}/receiver", cancelled.values)
            yield mobile, cancelled

    def _carry_fused(self, grid: Samples, frame: Frame) -> Iterator[tuple[int, Signal]]:
        """Like `_carry_in_stages`, with one call for a beam's gains, IFFT, noise and FFT."""
        data_rows = grid[self._responses.layout.lead_symbols :]
        for mobile, (own_bins, beam) in self._fused_beams.items():
            frame.measurement.mobile_transmits[mobile] = PowerMeter.of(symbol_powers_w(data_rows, own_bins))
            received, samples = beam.receive(grid, frame.noise, frame.keeps_samples)
            if samples is not None:
                own_grid = grid * self._responses.mobile_masks[mobile]
                frame.keep_grid(f"mobile{mobile}/transmit", own_grid, self._prefix)
                self._keep_combined(samples[0], mobile, frame)
                frame.keep(f"beam{mobile}/receiver", samples[0])
            yield mobile, Signal(received, self._prefix)

    def _has_only_gains(self) -> bool:
        """Whether all that lies before a beam's noise is a gain on each bin, as `Antennas` needs."""
        front_ends = self._settings.front_ends
        has_stages = any((front_ends.transmitter, *front_ends.offsets, front_ends.receiver))
        if has_stages or any(self._echoes.values()) or self._leak.is_felt or self._settings.per_element:
            return False
        return fft.is_native(self._responses.layout.numerology.fft_size)

    def _fuse_beams(self) -> dict[int, tuple[Singles, Antennas]]:
        """Return each sender's mask of bins, and its beam as one antenna with a gain on each bin."""
        senders = list(self._detectors)
        masks = self._responses.mobile_masks[senders]
        noise_w = self._responses.sample_noise_w()
        beam_gains = (self._coupling @ (masks * self._paths[senders]))[:, None]
        return {
            mobile: (mask.real.copy(), Antennas(gains, np.ones_like(gains), self._prefix, noise_w))
            for mobile, mask, gains in zip(senders, masks, beam_gains, strict=True)
        }

    def _keep_combined(self, beam_output: Samples, mobile: int, frame: Frame) -> None:
        """Keep a beam's samples as they enter its receiver, with the leak even if the chain leaves it out."""
        if not frame.keeps_samples:
            return
        if not self._leak.is_felt:
            beam_output = beam_output + self._leak.samples(beam_output.size)
        frame.keep(f"beam{mobile}/combined", beam_output[self._leak.training_samples :])

    def _send(self, all_streams: Samples, mobile: int, frame: Frame) -> Signal:
        """Take one mobile's part of the grid through its DAC, modulator, channel and offsets."""
        front_ends = self._settings.front_ends
        own_grid = all_streams * self._responses.mobile_masks[mobile]
        grid = transmit(front_ends.transmitter, own_grid, frame.rng, frame.clipped, self._prefix)
        frame.keep_grid(f"mobile{mobile}/transmit", grid, self._prefix)
        powers_w = symbol_powers_w(grid[self._responses.layout.lead_symbols :])
        frame.measurement.mobile_transmits[mobile] = PowerMeter.of(powers_w)
        signal = Signal(grid * self._paths[mobile], self._prefix, self._echoes[mobile])
        return apply_stages(front_ends.offsets[mobile], signal, frame.rng)

    def _beamform(self, signals: dict[int, Signal], frame: Frame) -> Samples:
        """Return the samples of each sender's beam. Any training on the leak alone comes first."""
        n_samples = self._responses.layout.n_samples
        clock = next(iter(signals.values())).clock  # all senders' clocks have the same padding
        if clock:
            n_samples += 2 * clock.padding
        n_silent = self._leak.training_samples
        sources = np.empty((len(signals), n_silent + n_samples), np.complex64)
        sources[:, :n_silent] = 0
        for source, signal in zip(sources, signals.values(), strict=True):
            source[n_silent:] = signal.samples

        noise_w = self._responses.sample_noise_w()
        if self._settings.per_element:
            beam_outputs = _receive_by_element(sources, self._beams, frame.noise, noise_w)
        else:
            # A beam has unit norm, so it passes on one element's noise.
            beam_outputs = self._mix_beams(sources)
            frame.noise.add(beam_outputs, noise_w)
        if self._leak.is_felt:
            beam_outputs += self._leak.samples(beam_outputs.shape[1])
        return beam_outputs


def _receive_by_element(sources: Samples, beams: ArrayBeams, noise: NoiseSource, noise_w: float) -> Samples:
    """Return y_b = Σ_e w_be (Σ_m a_me x_m + n_e), where each element has its own noise n_e.

    (n_senders, n_samples) -> (n_beams, n_samples)
    """
    n_samples = sources.shape[1]
    outputs = np.zeros((len(beams.weights), n_samples), np.complex64)
    for _, to_elements, to_beams in element_blocks(beams.steering, beams.weights):
        for start in range(0, n_samples, _BLOCK_SAMPLES):
            window = slice(start, start + _BLOCK_SAMPLES)
            element_samples = to_elements(sources[:, window])
            noise.add(element_samples, noise_w)
            outputs[:, window] += to_beams(element_samples)
    return outputs
