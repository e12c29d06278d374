"""From the antennas to the detector: echoes, offsets, other mobiles, the leak, demodulator and ADC."""

import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.chain.leak import TRAINING_PERIODS
from swipt_phy.channel import Channel
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.costs import leakage
from swipt_phy.plan.costs.converters import ConverterCost
from swipt_phy.plan.costs.ledger import NULL, TINY, Ledger, concentration, of_all_layers
from swipt_phy.plan.costs.tones import imbalanced
from swipt_phy.plan.costs.transmitting import ToneArrival, add_converter
from swipt_phy.plan.impairment_names import (
    ADC,
    ANTENNA_NOISE,
    CARRIER_OFFSET,
    CLOCK_OFFSET,
    ECHOES,
    IQ_IMBALANCE,
    LEAK_ESTIMATE,
    PHASE_NOISE,
    RECEIVER_IMAGE,
    TONE_LEAKAGE,
)

# The relative variance of a Brownian bridge's energy, and so of phase noise's ICI from symbol to symbol:
# (1/45) / (1/6)².
_BRIDGE_VARIANCE = 0.8
# What a neighbour leaks stems from the few samples at a window's edges, so its power is nearly exponential.
_EDGE_VARIANCE = 1.0
_SMALL_OFFSET_BINS = 1e-3  # all smaller carrier offsets spread their ICI in the same shape
_MIN_LINEWIDTH_BINS = 1e-12  # below this the ICI is lost in rounding
_COARSE_ADC_STEP = 1.5  # over a rail's RMS; from here its error is no longer like white noise
# Of a step: the least RMS of signal and noise under a leak. The staircase's local gain is then within
# 2 exp(−2π² × 0.5²) = 1.4 % of 1.
_LEAST_DITHER_STEPS = 0.5


class Receiving:
    """Enters each impairment of the receiving side in a ledger.

    ICI is inter-carrier interference. A `shape` is a kernel of `leakage`, which says where it goes.
    """

    def __init__(self, channel: Channel) -> None:
        parts = channel.impairments
        self.parts = parts
        responses = channel.responses
        self._responses = responses
        layout = responses.layout
        self._layout = layout
        numerology = layout.numerology
        mobiles = range(responses.n_mobiles)
        n_bins = numerology.fft_size
        self._n_bins = n_bins
        self.adc = ConverterCost(parts.adc_bits, parts.adc_headroom_db) if parts.adc_bits else None
        self.linewidth_bins = parts.phase_noise_linewidth_hz / numerology.spacing_hz
        self.cfos_bins = np.array([parts.cfo_of_hz(m) for m in mobiles]) / numerology.spacing_hz
        self._delays_samples = np.array([parts.delay_of_s(m) for m in mobiles]) * numerology.sample_rate_hz

        # A downlink combiner's window follows the prefix; a detector's lies midway through what echoes leave.
        prefix = numerology.cyclic_prefix
        span = responses.echoes[0].span_samples
        self._window = prefix
        if responses.is_uplink:
            self._window -= max(prefix - span, 0) // 2
        # For each path, the samples of the window that lie outside its symbol.
        self.missing = leakage.cuts(responses.echoes[0].delays_samples - self._window, prefix, n_bins)
        self.echoes = responses.echo_responses
        self._echo_interference = None
        if self.missing.any():
            splits = [leakage.echo_split(taps, self.missing, n_bins) for taps in responses.echoes]
            self.echoes = np.array([useful for useful, _ in splits])
            self._echo_interference = np.array([interference for _, interference in splits])

    @property
    def has_coarse_adc(self) -> bool:
        """Whether the ADC's step is too large for any signal that sets its level."""
        return self.adc is not None and self.adc.step >= _COARSE_ADC_STEP

    def echo(self, ledger: Ledger) -> None:
        """Apply the echoes, and add the interference of those that the FFT window cuts."""
        if not self.parts.echo_delays_s:
            return
        arriving_w = ledger.signal
        n_bins = self._n_bins
        ledger.amplitudes = ledger.amplitudes * self.echoes
        ledger.scale(ECHOES, abs_squared(self.echoes))
        if self._echo_interference is not None:
            weights = abs(self._responses.echoes[0].gains) ** 2 * self.missing
            mean_cut = weights @ self.missing / weights.sum()
            # The last symbol and what is missing of this one both spill like a piece that long.
            lags = np.arange(n_bins // 2 + 1)
            shape = np.maximum(1 - lags / mean_cut, 0) + np.maximum(1 - (n_bins - lags) / mean_cut, 0)
            burst_variance = n_bins / mean_cut / self._layout.width
            ledger.add(ECHOES, self._spread(arriving_w * self._echo_interference, shape), burst_variance)

    def offsets(self, ledger: Ledger) -> None:
        """Move to ICI what the carrier offset, the clock offset and phase noise take from each subcarrier.

        The pilot receiver takes out both offsets; the perfect one leaves them within a symbol.
        """
        parts = self.parts
        n_bins = self._n_bins
        if not parts.uses_pilots and (self.cfos_bins.any() or parts.clock_offset_ppm):
            sfo = (parts.clock_offset_ppm or 0.0) * 1e-6
            offsets_bins = self.cfos_bins[:, None] - signed_bins(n_bins) * sfo / (1 + sfo)
            lost_share = leakage.offset_loss(offsets_bins, n_bins)
            # Without an offset there is no shape to take, and all small ones have the same.
            cfos_bins = np.where(abs(self.cfos_bins) > _SMALL_OFFSET_BINS, self.cfos_bins, _SMALL_OFFSET_BINS)
            _, shape = leakage.without_centre(leakage.kernel(n_bins, cfos_bins), n_bins)
            source = CARRIER_OFFSET if self.cfos_bins.any() else CLOCK_OFFSET
            ledger.add(source, self._spread(ledger.signal * lost_share, shape), 0.0)
            ledger.weaken(source, 1 - lost_share)
        if self.linewidth_bins > _MIN_LINEWIDTH_BINS:
            own_share, shape = leakage.without_centre(
                leakage.kernel(n_bins, 0.0, self.linewidth_bins), n_bins
            )
            ledger.add(PHASE_NOISE, self._spread(ledger.signal * (1 - own_share), shape), _BRIDGE_VARIANCE)
            ledger.weaken(PHASE_NOISE, float(own_share[0]))

    def other_mobiles(self, sent_w: Floats) -> tuple[Floats, float | None]:
        """Return what each uplink beam hears of the other mobiles, and its relative variance between symbols.

        `sent_w` is what reaches each mobile's own beam. Beam m hears |C[m, j]|² / |C[j, j]|² of mobile
        j's, spread by its carrier offset, phase noise and lateness. The variance is None if nothing spreads.
        """
        coupling = abs(self._responses.uplink_beams.coupling) ** 2
        shares = coupling / np.maximum(coupling.diagonal(), TINY) * (1 - np.eye(len(coupling)))
        # A pilot receiver retunes to its own mobile.
        tunings = self.cfos_bins if self.parts.uses_pilots else np.zeros_like(self.cfos_bins)
        offsets = self.cfos_bins - tunings[:, None]
        lateness = np.round(self._delays_samples - self._delays_samples[:, None], 6) - self._window
        cut = leakage.cuts(lateness, self._layout.numerology.cyclic_prefix, self._n_bins)
        if not (offsets.any() or cut.any() or self.linewidth_bins):
            return shares @ sent_w, None
        kernels = shares[..., None] * leakage.kernel(self._n_bins, offsets, self.linewidth_bins, cut)
        lags = np.einsum("mjt,...jt->...mt", kernels, leakage.to_lags(sent_w))
        return leakage.to_spectra(lags, self._n_bins), _EDGE_VARIANCE

    def demodulator(self, ledger: Ledger) -> None:
        """y = a x + b x* adds |b|² of each bin's power to its mirror."""
        if not self.parts.has_imbalance("receiver"):
            return
        direct, image = leakage.mixer(self.parts.iq_gain_db, self.parts.iq_phase_deg)
        signal_w = ledger.signal
        mirror_w = leakage.mirrored(ledger.total)
        # Noise is split like the signal, so only the image is a loss.
        ledger.scale(None, abs(direct) ** 2)
        if self.parts.uses_pilots:
            # It is mirrored about the receiver's tuning, and then moved with the signal.
            shifts = np.rint(2 * self.cfos_bins).astype(int)[:, None]
            sources = (np.arange(self._n_bins) + shifts) % self._n_bins
            mirror_w = np.take_along_axis(mirror_w, np.broadcast_to(sources, mirror_w.shape), axis=-1)
        image_w = abs(image) ** 2 * mirror_w
        if self.parts.iq_side == "both":
            image_w = self._with_transmitter_image(ledger, image_w, signal_w, direct, image)
        ledger.add(RECEIVER_IMAGE, image_w, 0.0)

    def _with_transmitter_image(
        self, ledger: Ledger, image_w: Floats, signal_w: Floats, direct: complex, image: complex
    ) -> Floats:
        """Return the receiver's `image_w` with the cross term of both radios' images.

        The two add in amplitude, for as long as the oscillators keep their phase. That adds 2 √(P_tx P_rx)
        times the mean cosine of the angle between them. `signal_w` is the signal ahead of the demodulator.
        """
        gains = ledger.amplitudes
        mirror_gains = leakage.mirrored(gains)
        coherence = self._coherence()[:, None]
        scaled_image_w = ledger.added[IQ_IMBALANCE] * abs(image) ** 2  # the transmitter's, times |b|²
        beat = (direct / abs(direct)) ** 2 * gains * mirror_gains * coherence
        cosine = beat.real / np.maximum(abs(gains * mirror_gains), TINY)
        image_w = image_w + of_all_layers(2 * cosine * np.sqrt(scaled_image_w * leakage.mirrored(signal_w)))
        if not self.parts.uses_pilots:
            # The image of an image is the signal again, by way of the mirror's path.
            image_w = image_w - of_all_layers(
                abs_squared(coherence / direct) * leakage.mirrored(scaled_image_w)
            )
            both_paths = gains + (abs(image) / direct) ** 2 * (coherence * mirror_gains).conj()
            ledger.weaken(IQ_IMBALANCE, (abs_squared(both_paths) + NULL) / (abs_squared(gains) + NULL))
        return image_w

    def digitise(self, ledger: Ledger, tones: ToneArrival | None) -> Floats:
        """Pass through the ADC and cancel the leak. Return each mobile's `_dither_shortfalls`."""
        shortfalls = np.zeros(self._responses.n_mobiles)
        if tones is None or not tones.leak.any():
            if self.adc:
                add_converter(ledger, ADC, self.adc, ledger.total)
            return shortfalls
        leak = tones.leak
        if self.parts.has_imbalance("receiver"):
            leak = imbalanced(self.parts, leak)
        uncancelled = np.zeros_like(leak) if self.parts.tone_cancellation == "ideal" else leak
        if self.adc:
            random_w = ledger.total.sum(axis=-1)
            shortfalls = _dither_shortfalls(ledger, leak, self.adc)
            uncancelled = uncancelled + self._convert_under(leak, ledger, self.adc)
            if self.parts.tone_cancellation == "estimated":
                self._add_leak_estimate_error(leak, tones.bins, random_w, ledger, self.adc)
        self._cancel(ledger, abs_squared(uncancelled), tones.bins)
        return shortfalls

    def _convert_under(self, leak: Complexes, ledger: Ledger, adc: ConverterCost) -> Complexes:
        """Pass the signal through an ADC that the leak drives too. Return the leak's own error by bin."""
        total_w = ledger.total
        random_w = total_w.sum(axis=-1)
        input_w = total_w + abs_squared(leak)
        period = scipy.fft.ifft(leak, norm="forward")[None]
        gain, noise_w, clipped_w, error = adc.under_tones(period, random_w)
        ledger.scale(ADC, gain[..., None])
        ledger.add(ADC, noise_w[..., None] / self._n_bins)
        if clipped_w.any() and adc.clips:
            # The weaker the leak, the more the clipping has the signal's own spectrum.
            share = (random_w / input_w.sum(axis=-1))[..., None]
            shape = adc.clipping_w(input_w) / (adc.clipped * input_w.sum(axis=-1, keepdims=True))
            shape = share * shape + (1 - share) / self._n_bins
            burst_variance = share * adc.kurtosis * concentration(input_w)
            ledger.add(ADC, clipped_w[..., None] * shape, burst_variance)
        else:
            ledger.add(ADC, clipped_w[..., None] / self._n_bins)
        return np.zeros_like(leak) if error is None else scipy.fft.fft(error, norm="forward")

    def _add_leak_estimate_error(
        self, leak: Complexes, bins: Ints, random_w: Floats, ledger: Ledger, adc: ConverterCost
    ) -> None:
        """While the leak is estimated, only noise dithers the ADC. Errors that repeat do not average out."""
        period = scipy.fft.ifft(leak, norm="forward")
        errors_w = np.zeros((*random_w.shape, self._n_bins))
        errors_w[..., bins] = adc.steady_line_w(period, random_w, self._responses.sample_noise_w())[..., None]
        if self.parts.uses_pilots and self.cfos_bins.any():
            errors_w = self._spread(errors_w, leakage.kernel(self._n_bins, -self.cfos_bins))
        # Each is one real Gaussian, which lasts for the frame.
        ledger.add(LEAK_ESTIMATE, errors_w, 2.0 * self._layout.data_symbols)

    def _cancel(self, ledger: Ledger, left_w: Floats, bins: Ints) -> None:
        """Add what is left of the leak, given its lines `left_w` before the tones' own `bins` are cancelled.

        An estimate from n training periods leaves 1 / n of the noise on those bins.
        """
        if self.parts.tone_cancellation == "estimated":
            noise_w = ledger.added[ANTENNA_NOISE] + ledger.added.get(ADC, 0.0)
            noise_w = np.broadcast_to(noise_w, ledger.signal.shape)
            left_w = np.broadcast_to(left_w, noise_w.shape).copy()
            left_w[..., bins] = noise_w[..., bins] / TRAINING_PERIODS
        elif self.parts.uses_pilots:
            # That receiver finds the tones by itself, and subtracts them.
            left_w[..., bins] = 0
        if left_w.any():
            if self.parts.uses_pilots and self.cfos_bins.any():
                left_w = self._spread(left_w, leakage.kernel(self._n_bins, -self.cfos_bins))
            ledger.add(TONE_LEAKAGE, left_w, 0.0)

    def _coherence(self) -> Complexes:
        """Return the mean over a frame of exp(2jφ), where φ is the oscillators' phase."""
        layout = self._layout
        # The middle of each data symbol; two symbols of padding come first.
        middles = 2.5 + np.arange(layout.lead_symbols, layout.n_symbols)
        times = middles * layout.numerology.symbol_samples / self._n_bins
        phasors = np.exp(np.outer(4 * math.pi * (1j * self.cfos_bins - self.linewidth_bins), times))
        return np.asarray(phasors.mean(axis=1) * np.sinc(2 * self.cfos_bins))

    def _spread(self, spectra_w: Floats, shape: Complexes | Floats) -> Floats:
        """Convolve each spectrum with the one that the kernel `shape` stands for."""
        return leakage.to_spectra(leakage.to_lags(spectra_w) * shape, self._n_bins)


def _dither_shortfalls(ledger: Ledger, leak: Complexes, adc: ConverterCost) -> Floats:
    """Return the factor by which each beam's signal must rise to dither the ADC; at most 1 if it does.

    The leak sets the step Δ. Signal and noise that span too little of it see a staircase, whose gain depends
    on where the leak's few sample values fall between the steps. It is 0 for a beam without a signal.
    -> (..., n_mobiles)
    """
    needed_w = (_LEAST_DITHER_STEPS * adc.step) ** 2 * np.vdot(leak, leak).real
    signal_w = of_all_layers(ledger.signal).sum(axis=(-3, -1))
    noise_w = ledger.total.sum(axis=(-3, -1)) - signal_w
    return np.asarray(np.divide(needed_w - noise_w, signal_w, out=np.zeros_like(noise_w), where=signal_w > 0))
