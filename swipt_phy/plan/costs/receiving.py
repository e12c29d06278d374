"""From the antennas to the detector: echoes, offsets, other mobiles, the leak, demodulator and ADC."""

import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.chain.leak import TRAINING_PERIODS
from swipt_phy.channel import Channel
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.costs import leakage
from swipt_phy.plan.costs.converters import ConverterCost
from swipt_phy.plan.costs.ledger import NULL, Ledger, concentration, of_all_layers
from swipt_phy.plan.costs.tones import imbalanced
from swipt_phy.plan.costs.transmitting import ToneArrival, convert

# The relative variance of a Brownian bridge's energy, and so of phase noise's ICI from symbol to symbol:
# (1/45) / (1/6)².
_BRIDGE_SCATTER = 0.8
# What a neighbour leaks stems from the few samples at a window's edges, so its power is nearly exponential.
_EDGE_SCATTER = 1.0
# The names of noise in a ledger: ahead of the splitter, and behind it.
EARLY_NOISE, LATE_NOISE = "early noise", "late noise"
RECEIVER_IMAGE = "receiver's image"
LEAK_ESTIMATE = "leak estimate"


class Receiving:
    def __init__(self, channel: Channel) -> None:
        self.parts = parts = channel.parts
        self._responses = responses = channel.responses
        self._layout = layout = responses.layout
        numerology, mobiles = layout.numerology, range(responses.n_mobiles)
        self._n_bins = n_bins = numerology.fft_size
        self.adc = ConverterCost(parts.adc_bits, parts.adc_headroom_db) if parts.adc_bits else None
        self.linewidth_bins = parts.phase_noise_linewidth_hz / numerology.spacing_hz
        self.cfos_bins = np.array([parts.cfo_of_hz(m) for m in mobiles]) / numerology.spacing_hz
        self._delays = np.array([parts.delay_of_s(m) for m in mobiles]) * numerology.sample_rate_hz

        # A downlink combiner's window follows the prefix; a detector's lies midway through what echoes leave.
        prefix, span = numerology.cyclic_prefix, responses.echoes[0].span_samples
        self._window = prefix - max(prefix - span, 0) // 2 * responses.is_uplink
        self.missing = leakage.cuts(responses.echoes[0].delays_samples - self._window, prefix, n_bins)
        self.echoes, self._spilt = responses.echo_responses, None
        if self.missing.any():
            splits = [leakage.echo_split(taps, self.missing, n_bins) for taps in responses.echoes]
            self.echoes = np.array([useful for useful, _ in splits])
            self._spilt = np.array([spilt for _, spilt in splits])

    def echo(self, ledger: Ledger) -> None:
        if not self.parts.echo_delays_s:
            return
        arriving_w, n_bins = ledger.signal, self._n_bins
        ledger.amplitudes = ledger.amplitudes * self.echoes
        ledger.scale("echoes", squared(self.echoes))
        if self._spilt is not None:
            weights = abs(self._responses.echoes[0].gains) ** 2 * self.missing
            cut = weights @ self.missing / weights.sum()
            # The last symbol and what is missing of this one both spill like a piece that long.
            lags = np.arange(n_bins // 2 + 1)
            shape = np.maximum(1 - lags / cut, 0) + np.maximum(1 - (n_bins - lags) / cut, 0)
            scatter = n_bins / cut / self._layout.width
            ledger.add("echoes", self._spread(arriving_w * self._spilt, shape), scatter)

    def offsets(self, ledger: Ledger) -> None:
        """The pilot receiver takes out both offsets; the perfect one leaves them within a symbol."""
        parts, n_bins = self.parts, self._n_bins
        if not parts.uses_pilots and (self.cfos_bins.any() or parts.clock_offset_ppm):
            stretch = (parts.clock_offset_ppm or 0.0) * 1e-6
            offsets_bins = self.cfos_bins[:, None] - signed_bins(n_bins) * stretch / (1 + stretch)
            lost = leakage.offset_loss(offsets_bins, n_bins)
            # Without an offset there is no shape to take, and all small ones have the same.
            cfos_bins = np.where(abs(self.cfos_bins) > 1e-3, self.cfos_bins, 1e-3)
            _, shape = leakage.without_centre(leakage.kernel(n_bins, cfos_bins), n_bins)
            part = "carrier offset" if self.cfos_bins.any() else "clock offset"
            ledger.add(part, self._spread(ledger.signal * lost, shape), 0.0)
            ledger.weaken(part, 1 - lost)
        if self.linewidth_bins > 1e-12:
            stays, shape = leakage.without_centre(leakage.kernel(n_bins, 0.0, self.linewidth_bins), n_bins)
            ledger.add("phase noise", self._spread(ledger.signal * (1 - stays), shape), _BRIDGE_SCATTER)
            ledger.weaken("phase noise", float(stays[0]))

    def other_mobiles(self, sent_w: Floats) -> tuple[Floats, float | None]:
        """Return what each beam hears of the others, and its scatter. `sent_w` reaches each one's own."""
        coupling = abs(self._responses.uplink_beams.coupling) ** 2
        shares = coupling / np.maximum(coupling.diagonal(), 1e-300) * (1 - np.eye(len(coupling)))
        offsets = self.cfos_bins - self.parts.uses_pilots * self.cfos_bins[:, None]
        lateness = np.round(self._delays - self._delays[:, None], 6) - self._window
        cut = leakage.cuts(lateness, self._layout.numerology.cyclic_prefix, self._n_bins)
        if not (offsets.any() or cut.any() or self.linewidth_bins):
            return shares @ sent_w, None
        kernels = shares[..., None] * leakage.kernel(self._n_bins, offsets, self.linewidth_bins, cut)
        lags = np.einsum("mjt,...jt->...mt", kernels, leakage.to_lags(sent_w))
        return leakage.to_spectra(lags, self._n_bins), _EDGE_SCATTER

    def demodulator(self, ledger: Ledger) -> None:
        """y = a x + b x* adds |b|² of each bin's power to its mirror."""
        if not self.parts.has_imbalance("receiver"):
            return
        direct, image = leakage.mixer(self.parts.iq_gain_db, self.parts.iq_phase_deg)
        signal_w, gains, mirror_w = ledger.signal, ledger.amplitudes, leakage.mirrored(ledger.total)
        # Noise is split like the signal, so only the image is a loss.
        ledger.scale(None, abs(direct) ** 2)
        if self.parts.uses_pilots:
            # It is mirrored about the receiver's tuning, and then moved with the signal.
            shifts = np.rint(2 * self.cfos_bins).astype(int)[:, None]
            sources = (np.arange(self._n_bins) + shifts) % self._n_bins
            mirror_w = np.take_along_axis(mirror_w, np.broadcast_to(sources, mirror_w.shape), axis=-1)
        image_w = abs(image) ** 2 * mirror_w
        if self.parts.iq_side == "both":
            # The two images add in amplitude, for as long as the oscillators keep their phase.
            coherence, sent_w = self._coherence()[:, None], ledger.added["IQ imbalance"] * abs(image) ** 2
            beat = (direct / abs(direct)) ** 2 * gains * leakage.mirrored(gains) * coherence
            cosine = beat.real / np.maximum(abs(gains * leakage.mirrored(gains)), 1e-300)
            image_w = image_w + of_all_layers(2 * cosine * np.sqrt(sent_w * leakage.mirrored(signal_w)))
            if not self.parts.uses_pilots:
                # The image of an image is the signal again, by way of the mirror's path.
                image_w = image_w - of_all_layers(squared(coherence / direct) * leakage.mirrored(sent_w))
                both = gains + (abs(image) / direct) ** 2 * (coherence * leakage.mirrored(gains)).conj()
                ledger.weaken("IQ imbalance", (squared(both) + NULL) / (squared(gains) + NULL))
        ledger.add(RECEIVER_IMAGE, image_w, 0.0)

    def digitise(self, ledger: Ledger, tones: ToneArrival | None) -> bool:
        """Pass through the ADC and cancel the leak. Say whether the signal spans enough of a step."""
        if tones is None or not (leak := tones.leak).any():
            if self.adc:
                convert(ledger, "ADC", self.adc, ledger.total)
            return self.adc is None or self.adc.step < 1.5
        if self.parts.has_imbalance("receiver"):
            leak = imbalanced(self.parts, leak)
        left, is_dithered = leak * (self.parts.tone_cancellation != "ideal"), True
        if self.adc:
            random_w = ledger.total.sum(axis=-1)
            is_dithered = bool((self.adc.step**2 * np.vdot(leak, leak).real < 4 * random_w).all())
            left = left + self._convert_under(leak, ledger, self.adc)
            if self.parts.tone_cancellation == "estimated":
                self._misread(leak, tones.bins, random_w, ledger, self.adc)
        self._cancel(ledger, squared(left), tones.bins)
        return is_dithered

    def _convert_under(self, leak: Complexes, ledger: Ledger, adc: ConverterCost) -> Complexes:
        """Pass the signal through an ADC that the leak drives too. Return the leak's own error by bin."""
        total_w = ledger.total
        random_w, input_w = total_w.sum(axis=-1), total_w + squared(leak)
        period = scipy.fft.ifft(leak, norm="forward")[None]
        gain, noise_w, clipped_w, error = adc.under_tones(period, random_w)
        ledger.scale("ADC", gain[..., None])
        ledger.add("ADC", noise_w[..., None] / self._n_bins)
        if clipped_w.any() and adc.clips:
            # The weaker the leak, the more the clipping has the signal's own spectrum.
            share = (random_w / input_w.sum(axis=-1))[..., None]
            shape = adc.clipping_w(input_w) / (adc.clipped * input_w.sum(axis=-1, keepdims=True))
            shape = share * shape + (1 - share) / self._n_bins
            scatter = share * adc.kurtosis * concentration(input_w)
            ledger.add("ADC", clipped_w[..., None] * shape, scatter)
        else:
            ledger.add("ADC", clipped_w[..., None] / self._n_bins)
        return np.zeros_like(leak) if error is None else scipy.fft.fft(error, norm="forward")

    def _misread(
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
        if self.parts.tone_cancellation == "estimated":
            noise_w = ledger.added[EARLY_NOISE] + ledger.added.get("ADC", 0.0)
            noise_w = np.broadcast_to(noise_w, ledger.signal.shape)
            left_w = np.broadcast_to(left_w, noise_w.shape).copy()
            left_w[..., bins] = noise_w[..., bins] / TRAINING_PERIODS
        elif self.parts.uses_pilots:
            # That receiver finds the tones by itself, and subtracts them.
            left_w[..., bins] = 0
        if left_w.any():
            if self.parts.uses_pilots and self.cfos_bins.any():
                left_w = self._spread(left_w, leakage.kernel(self._n_bins, -self.cfos_bins))
            ledger.add("tone leakage", left_w, 0.0)

    def _coherence(self) -> Complexes:
        """Return the mean over a frame of exp(2jφ), where φ is the oscillators' phase."""
        layout = self._layout
        # The middle of each data symbol; two symbols of padding come first.
        middles = 2.5 + np.arange(layout.lead_symbols, layout.n_symbols)
        times = middles * layout.numerology.symbol_samples / self._n_bins
        turns = np.exp(np.outer(4 * math.pi * (1j * self.cfos_bins - self.linewidth_bins), times))
        return np.asarray(turns.mean(axis=1) * np.sinc(2 * self.cfos_bins))

    def _spread(self, spectra_w: Floats, shape: Complexes | Floats) -> Floats:
        return leakage.to_spectra(leakage.to_lags(spectra_w) * shape, self._n_bins)
