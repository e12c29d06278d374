"""From planned powers to what arrives: DAC, modulator, amplifiers, beams, channel and combiner."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.units import from_db
from swipt_phy.channel import Channel
from swipt_phy.plan.costs import amplifier, leakage, tones
from swipt_phy.plan.costs.converters import ConverterCost
from swipt_phy.plan.costs.ledger import NULL, Ledger
from swipt_phy.plan.training import pilot_subcarriers, training_of
from swipt_phy.rf.responses import Beams, Responses

# The share of a third-order product's scatter that falls in band; by trial, at back-offs of 6 to 14 dB.
_IN_BAND = 0.7
# Averaged over the elements, the distortion of many beams is no more impulsive than a third-order product,
# x (|x|² − 2) of a unit Gaussian x, whose E|·|⁴ / (E|·|²)² is 88 / 4.
_THIRD_ORDER_KURTOSIS = 22.0


@dataclass(frozen=True, kw_only=True)
class ToneArrival:
    lines: Complexes  # at each mobile's rectenna, (n_mobiles, n_bins)
    gains: Complexes  # up to there, of linear parts
    leak: Complexes  # into the base station's receiver, (n_bins,)
    bins: Ints  # of the tones that are on
    sent_w: float


class Transmitting:
    def __init__(self, channel: Channel, responses: Responses) -> None:
        self._channel, self._responses = channel, responses
        self.parts = parts = channel.parts
        self._layout, self._masks = self._responses.layout, self._responses.masks.real
        self.dac = ConverterCost(parts.dac_bits, parts.dac_headroom_db) if parts.dac_bits else None
        mixer = leakage.mixer(parts.iq_gain_db, parts.iq_phase_deg)
        self.mixer = mixer if parts.has_imbalance("transmitter") else None
        self._layers = channel.layers if responses is channel.responses else (responses,)
        self._beam_of_bins = np.array([layer.beam_of_bins for layer in self._layers])
        self._beam_part = "pointing error" if parts.pointing_error_deg else "plane-wave beam"
        self.trainings = None  # of the transmitting array, and of the receiving one
        if parts.beam == "trained":
            self.trainings = training_of(channel, uplink=False), training_of(channel, uplink=True)
        self._beams = [
            _trained_beams(channel) if self.trainings else each.downlink_beams for each in self._layers
        ]
        # Of the beam on each bin, (n_layers, n_mobiles, n_bins).
        self._coupling = np.array(
            [beams.coupling[:, bins] for beams, bins in zip(self._beams, self._beam_of_bins, strict=True)]
        )
        self.guessed_share = 0.0  # of the amplifiers' distortion

    def tones(self, powers_w: Floats, phases_rad: Floats | float = 0.0) -> ToneArrival:
        """The arguments are by stream."""
        responses, coupling, kept = self._responses, self._coupling[0], self._kept[0] ** 0.5
        placed_w, placed_rad = (self._placed(each + 0 * powers_w)[0] for each in (powers_w, phases_rad))
        sent = tones.transmitted(self.parts, self._layout.tone_lines(placed_w, placed_rad))
        beamed = coupling * sent.one_element
        if self.parts.pa_backoff_db is not None and not responses.has_one_envelope and powers_w.any():
            array, power_w = self._thin_array, float(powers_w.sum())
            gain, products = tones.intermodulation(self.parts, array, self._layout, sent.driving, power_w)
            beamed = gain * coupling * sent.driving + products
        paths = responses.combined(self._weights(tones=True, powers_w=powers_w), uplink=False)
        return ToneArrival(
            lines=beamed * kept * paths * responses.echo_responses,
            gains=coupling * kept * paths * responses.echo_responses,
            bins=self._layout.tone_subcarriers[placed_w > 0],
            leak=sent.one_element * responses.leak_gain**0.5,
            sent_w=float(np.vdot(sent.one_element, sent.one_element).real),
        )

    def downlink(self, powers_w: Floats, set_for_w: Floats) -> Ledger:
        """Return what leaves each combiner, but for echoes. The combiners suit the powers `set_for_w`."""
        ledger, driving_w = self._front_end(self._spectra_w(powers_w))
        ledger.sent_w = driving_w.sum(axis=(-3, -2, -1))
        ledger.amplitudes, gains = self._coupling, squared(self._coupling) + NULL
        ledger.scale(None, gains)
        if self.parts.pointing_error_deg or self.parts.beam == "plane":
            ledger.gains[self._beam_part] = gains / self._perfect_gains
        if self.parts.pa_backoff_db is not None:
            self._amplify(ledger, driving_w[..., 0, :])
        if self.trainings:
            ledger.scale("trained beam", self._kept)
        self._travel(ledger, set_for_w, uplink=False)
        return ledger

    def uplink(self, powers_w: Floats, set_for_w: Floats) -> Ledger:
        """Return what each mobile brings to its own beam, but for echoes."""
        ledger, _ = self._front_end(self._spectra_w(powers_w) * self._masks)
        ledger.amplitudes = self._responses.uplink_beams.coupling.diagonal()[:, None]
        ledger.scale(self._beam_part, squared(ledger.amplitudes))
        if self.trainings:
            ledger.scale("trained beam", self.trainings[1].gains[:, None])
        self._travel(ledger, set_for_w, uplink=True)
        return ledger

    def stray_w(self, powers_w: Floats) -> Floats:
        """Return the mean of what the errors of the others' trained beams scatter to each mobile."""
        responses = self._responses
        if not self.trainings:
            return np.zeros(responses.n_mobiles)
        training = self.trainings[0]
        scattered_w = self._spectra_w(powers_w) * (1 - self._kept) / max(training.n_elements - 1, 1)
        is_aside = self._beam_of_bins[:, None] != np.arange(responses.n_mobiles)[:, None]
        return np.asarray((squared(responses.downlink).sum(axis=1) * is_aside * scattered_w).sum(axis=(0, 2)))

    def _placed(self, values: Floats) -> Floats:
        """(..., n_streams) -> (..., n_layers, n_subchannels), with 0 where there is no stream."""
        places = self._channel.layer_streams
        return np.where(places >= 0, values[..., places], 0.0)

    def _spectra_w(self, powers_w: Floats) -> Floats:
        return self._layout.bin_powers_w(self._placed(powers_w))[..., None, :]

    def _front_end(self, spectra_w: Floats) -> tuple[Ledger, Floats]:
        """Each layer has a DAC and a modulator. Also return all that leaves them."""
        ledger = Ledger(spectra_w)
        if self.dac:
            convert(ledger, "DAC", self.dac, spectra_w)
        if self.mixer:
            image_w = abs(self.mixer[1]) ** 2 * leakage.mirrored(sum(ledger.added.values(), ledger.signal))
            ledger.scale("IQ imbalance", abs(self.mixer[0]) ** 2)
            ledger.add("IQ imbalance", image_w, 0.0)
        return ledger, sum(ledger.added.values(), ledger.signal)

    def _amplify(self, ledger: Ledger, driving_w: Floats) -> None:
        series, layout = self._series, self._layout
        if self._responses.has_one_envelope:
            coupling = squared(self._coupling[..., :1])
            distortion_w = coupling * amplifier.one_beam_w(series, driving_w)[..., None, :]
            kurtosis = series.kurtosis
        else:
            by_band = self._many_beams(driving_w[..., 0, layout.subcarriers].sum(axis=-1))[..., None, :, :]
            distortion_w = layout.bin_powers_w(by_band)
            kurtosis = min(series.kurtosis, _THIRD_ORDER_KURTOSIS)
        spared_w = amplifier.steadiness(series, driving_w)[..., None] * ledger.signal
        ledger.scale("amplifier", series.gain)
        scatter = _IN_BAND * kurtosis * concentration(driving_w[..., None, :])
        ledger.add("amplifier", np.maximum(distortion_w - spared_w, 0), scatter)
        ledger.sent_w = ledger.sent_w * (series.gain + float(series.terms.sum()))

    def _travel(self, ledger: Ledger, powers_w: Floats, *, uplink: bool) -> None:
        def through(powers_w: Floats | None) -> Complexes:
            weights = self._weights(tones=False, powers_w=powers_w)
            return np.array([layer.combined(weights, uplink=uplink) for layer in self._layers])

        paths = through(powers_w)
        ledger.scale(None, squared(paths) + NULL)
        if self.parts.combiner == "analogue":
            ledger.gains["analogue combiner"] = (squared(paths) + NULL) / (squared(through(None)) + NULL)
        ledger.amplitudes = ledger.amplitudes * paths

    def _weights(self, *, tones: bool, powers_w: Floats | None) -> Complexes:
        return self._channel.antenna_weights(tones=tones, powers_w=powers_w)

    @functools.cached_property
    def _kept(self) -> Floats:
        """The share of the gain that the beam on each bin keeps, (n_layers, 1, n_bins)."""
        return self.trainings[0].gains[self._beam_of_bins[:, None]] if self.trainings else np.ones(1)

    @functools.cached_property
    def _perfect_gains(self) -> Floats:
        """What `_coupling` would give in power, if every beam were focused on its mobile."""
        toward = self._beams[0].responses
        return squared(toward @ toward.conj().T)[:, self._beam_of_bins].swapaxes(0, 1) + NULL

    @functools.cached_property
    def _series(self) -> amplifier.Series:
        driving = self.dac.gain + self.dac.granular + self.dac.clipped if self.dac else 1.0
        backoff = from_db(self.parts.pa_backoff_db or 0.0) / driving
        return amplifier.series_of(backoff, self.parts.pa_smoothness)

    @functools.cached_property
    def _thin_array(self) -> amplifier.ThinArray:
        return amplifier.ThinArray.of(
            self._beams[0], self._responses.beam_of, self._channel.scenario.array_shape[0]
        )

    @functools.cached_property
    def _many_beams(self) -> amplifier.ManyBeams:
        beams = amplifier.ManyBeams(self._series, self._thin_array, self._layout)
        self.guessed_share = beams.guessed_share
        return beams


def _trained_beams(channel: Channel) -> Beams:
    """A trained beam also undoes its pilot's phase, which decides how the tones' intermodulation adds up."""
    responses, beams = channel.responses, channel.responses.downlink_beams
    places = np.arange(responses.n_mobiles), pilot_subcarriers(responses)
    phases_rad = np.angle(responses.downlink[:, 0][places] * responses.echo_responses[places])
    return Beams(beams.responses, beams.weights * np.exp(-1j * phases_rad)[:, None])


def convert(ledger: Ledger, part: str, converter: ConverterCost, input_w: Floats) -> None:
    """Pass a Gaussian signal whose whole spectrum is `input_w` through a converter."""
    ledger.scale(part, converter.gain)
    ledger.add(part, converter.granular * input_w.mean(axis=-1, keepdims=True))
    if converter.clips:
        # A peak lasts several samples where the signal is narrow.
        ledger.add(part, converter.clipping_w(input_w), converter.kurtosis * concentration(input_w))


def concentration(spectra_w: Floats) -> Floats:
    """Return 1 over the count of independent samples in a symbol. (..., n_bins) -> (..., 1)."""
    total_w = np.maximum(spectra_w.sum(axis=-1, keepdims=True), 1e-150)
    return np.asarray((spectra_w**2).sum(axis=-1, keepdims=True) / total_w**2)
