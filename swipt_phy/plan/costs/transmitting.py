"""From planned powers to what arrives: DAC, modulator, amplifiers, beams, channel and combiner."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.units import from_db
from swipt_phy.channel import Channel
from swipt_phy.plan.costs import leakage, tones
from swipt_phy.plan.costs.amplifying import Amplifying
from swipt_phy.plan.costs.converters import ConverterCost
from swipt_phy.plan.costs.ledger import NULL, Ledger, concentration
from swipt_phy.plan.training import pilot_subcarriers, training_of
from swipt_phy.rf.responses import Beams, Responses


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
        self._ideal_weights: dict[bool, Complexes] = {}  # of the antennas, for tones and for data
        self._amplifiers: tuple[Complexes, Amplifying] | None = None  # with the antenna weights they met

    @property
    def guessed_share(self) -> float:
        """Of the amplifiers' distortion."""
        return self._amplifiers[1].guessed_share if self._amplifiers else 0.0

    def tones(self, powers_w: Floats, phases_rad: Floats | float = 0.0) -> ToneArrival:
        """The arguments are by stream."""
        responses, coupling, kept = self._responses, self._coupling[0], self._kept[0] ** 0.5
        placed_w, placed_rad = (self._placed(each + 0 * powers_w)[0] for each in (powers_w, phases_rad))
        sent = tones.transmitted(self.parts, self._layout.tone_lines(placed_w, placed_rad))
        antennas = self._weights(tones=True, powers_w=powers_w)
        paths = responses.combined(antennas, uplink=False)
        lines = coupling * paths * sent.one_element
        differ = not responses.has_one_envelope or self.trainings
        if self.parts.pa_backoff_db is not None and differ and powers_w.any():
            array, power_w = self._amplifying(antennas).array, float(powers_w.sum())
            gain, products = tones.intermodulation(self.parts, array, self._layout, sent.driving, power_w)
            lines = gain * coupling * paths * sent.driving + products * self._onward(paths)
        return ToneArrival(
            lines=lines * kept * responses.echo_responses,
            gains=coupling * kept * paths * responses.echo_responses,
            bins=self._layout.tone_subcarriers[placed_w > 0],
            leak=sent.one_element * responses.leak_gain**0.5,
            sent_w=float(np.vdot(sent.one_element, sent.one_element).real),
        )

    def downlink(self, powers_w: Floats, set_for_w: Floats) -> Ledger:
        """Return what leaves each combiner, but for echoes. The combiners suit the powers `set_for_w`."""
        ledger, driving_w = self._front_end(self._spectra_w(powers_w))
        ledger.sent_w = driving_w.sum(axis=(-3, -2, -1))
        antennas = self._weights(tones=False, powers_w=set_for_w)
        paths = self._travel(ledger, self._coupling, antennas, uplink=False)
        if self.parts.pointing_error_deg or self.parts.beam == "plane":
            ledger.gains[self._beam_part] = (squared(self._coupling) + NULL) / self._perfect_gains
        if self.trainings:
            ledger.scale("trained beam", self._kept)
        if self.parts.pa_backoff_db is not None:
            self._amplifying(antennas).apply(ledger, driving_w, self._onward(paths[0]), self._kept[0])
        return ledger

    def uplink(self, powers_w: Floats, set_for_w: Floats) -> Ledger:
        """Return what each mobile brings to its own beam, but for echoes."""
        ledger, _ = self._front_end(self._spectra_w(powers_w) * self._masks)
        coupling = self._responses.uplink_beams.coupling.diagonal()[:, None]
        self._travel(ledger, coupling, self._weights(tones=False, powers_w=set_for_w), uplink=True)
        ledger.gains[self._beam_part] = squared(coupling)
        if self.trainings:
            ledger.scale("trained beam", self.trainings[1].gains[:, None])
        return ledger

    def stray_w(self, powers_w: Floats) -> Floats:
        """Return the mean of what the errors of the others' trained beams scatter to each mobile."""
        assert self.trainings
        responses, training = self._responses, self.trainings[0]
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

    def _amplifying(self, antennas: Complexes) -> Amplifying:
        known = self._amplifiers
        if not known or not (self._responses.elements is None or np.array_equal(known[0], antennas)):
            driving = self.dac.gain + self.dac.granular + self.dac.clipped if self.dac else 1.0
            backoff = from_db(self.parts.pa_backoff_db or 0.0) / driving
            known = antennas, Amplifying(self._channel, self._layers, self._beams, antennas, backoff)
        self._amplifiers = known
        return known[1]

    def _onward(self, paths: Complexes) -> Complexes:
        """Where elements have paths of their own, those reach all the way to the combiner's output."""
        return paths if self._responses.elements is None else np.ones(1, np.complex128)

    def _travel(self, ledger: Ledger, coupling: Complexes, antennas: Complexes, *, uplink: bool) -> Complexes:
        """Pass the beams, the channel and the combiner. Return each layer's amplitudes in the last two."""

        def through(weights: Complexes) -> Complexes:
            return np.array([layer.combined(weights, uplink=uplink) for layer in self._layers])

        paths = through(antennas)
        ledger.amplitudes = coupling * paths
        ledger.scale(None, squared(ledger.amplitudes) + NULL)
        if self.parts.combiner == "analogue":
            ideal = through(self._weights(tones=False, powers_w=None))
            ledger.gains["analogue combiner"] = (squared(paths) + NULL) / (squared(ideal) + NULL)
        return paths

    def _weights(self, *, tones: bool, powers_w: Floats | None) -> Complexes:
        if self.parts.combiner == "analogue":
            return self._channel.antenna_weights(tones=tones, powers_w=powers_w)
        if tones not in self._ideal_weights:
            self._ideal_weights[tones] = self._channel.antenna_weights(tones=tones)
        return self._ideal_weights[tones]

    @functools.cached_property
    def _kept(self) -> Floats:
        """The share of the gain that the beam on each bin keeps, (n_layers, 1, n_bins)."""
        return self.trainings[0].gains[self._beam_of_bins[:, None]] if self.trainings else np.ones(1)

    @functools.cached_property
    def _perfect_gains(self) -> Floats:
        """What `_coupling` would give in power, if every beam were focused on its mobile."""
        toward = self._beams[0].responses
        return squared(toward @ toward.conj().T)[:, self._beam_of_bins].swapaxes(0, 1) + NULL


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
