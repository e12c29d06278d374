"""From planned powers to what arrives: DAC, modulator, amplifiers, beams, channel and combiner."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.base.units import from_db
from swipt_phy.channel import Channel
from swipt_phy.plan.costs import leakage, tones
from swipt_phy.plan.costs.amplifying import AmplifierCost
from swipt_phy.plan.costs.converters import ConverterCost
from swipt_phy.plan.costs.ledger import NULL, Ledger, concentration
from swipt_phy.plan.impairment_names import DAC, IQ_IMBALANCE, TRAINED_BEAM
from swipt_phy.plan.training import Training, pilot_paths, training_of
from swipt_phy.rf.beams import ArrayBeams
from swipt_phy.rf.responses import Responses


@dataclass(frozen=True, kw_only=True)
class ToneArrival:
    """Spectral lines in √W, on the FFT's bins."""

    lines: Complexes  # at each mobile's rectenna, (n_mobiles, n_bins)
    gains: Complexes  # the amplitude gains up to there, of linear hardware
    leak: Complexes  # the lines that leak into the base station's receiver, (n_bins,)
    bins: Ints  # of the tones that are on
    sent_w: float


class TransmitCosts:
    """The costs of a link up to its combiners, for `channel.responses` or `channel.tone_responses`.

    Powers are by stream. Those of data may have leading axes, which hold a planner's probes.
    """

    dac: ConverterCost | None
    trainings: tuple[Training, Training] | None  # of the transmitting array, and of the receiving one

    def __init__(self, channel: Channel, responses: Responses) -> None:
        impairments = channel.impairments
        self._channel = channel
        self._responses = responses
        self._layout = responses.layout
        self._impairments = impairments
        self._steering_impairment = "pointing error" if impairments.pointing_error_deg else "plane-wave beam"

        self.dac = None
        if impairments.dac_bits:
            self.dac = ConverterCost(impairments.dac_bits, impairments.dac_headroom_db)
        self._modulator = None  # the amplitudes of the signal and of its image
        if impairments.has_imbalance("transmitter"):
            self._modulator = leakage.mixer(impairments.iq_gain_db, impairments.iq_phase_deg)

        self._layers = channel.layers if responses is channel.responses else (responses,)
        self.trainings = None
        if impairments.beam == "trained":
            self.trainings = training_of(channel, uplink=False), training_of(channel, uplink=True)
            beams = _noiseless_trained_beams(channel.responses)
            self._layers = tuple(layer.with_beams(beams, layer.uplink_beams) for layer in self._layers)
        self._beam_of_bins = np.array([layer.beam_of_bins for layer in self._layers])  # (n_layers, n_bins)
        self._coupling = np.array([layer.coupling for layer in self._layers])  # (n_layers, n_mobiles, n_bins)

        self._ideal_antenna_weights: dict[bool, Complexes] = {}  # for tones, and for data
        self._amplifiers: AmplifierCost | None = None  # the last that was made

    @property
    def guessed_share(self) -> float:
        """The share of the amplifiers' distortion that lies in terms that are not worked out."""
        return self._amplifiers.guessed_share if self._amplifiers else 0.0

    def tones(self, powers_w: Floats, phases_rad: Floats | float = 0.0) -> ToneArrival:
        """Return the lines that these tones bring, with their spurs and intermodulation products."""
        responses = self._responses
        tone_powers_w = self._by_layer(powers_w)[0]
        tone_phases_rad = self._by_layer(np.broadcast_to(phases_rad, powers_w.shape))[0]
        sent = tones.transmitted(self._impairments, self._layout.tone_lines(tone_powers_w, tone_phases_rad))

        antenna_weights = self._antenna_weights(tones=True, powers_w=powers_w)
        paths = responses.combined(antenna_weights, uplink=False)
        coupling = self._coupling[0]
        has_amplifiers = self._impairments.pa_backoff_db is not None
        if has_amplifiers and powers_w.any() and (self.trainings or not responses.has_one_envelope):
            array = self._amplifiers_under(antenna_weights).array
            site_powers_w = responses.array.site_powers_w(
                responses.precoder.subchannel_weights, tone_powers_w
            )
            site_drives_w = powers_w.sum() * (site_powers_w / site_powers_w.mean())
            gain, products = tones.intermodulation(
                self._impairments, array, self._layout, sent.driving, site_drives_w
            )
            lines = gain * coupling * paths * sent.driving + products * self._common_gains(antenna_weights)
        else:
            lines = coupling * paths * sent.one_element

        training_amplitudes = self._training_gains[0] ** 0.5
        return ToneArrival(
            lines=lines * training_amplitudes * responses.echo_responses,
            gains=coupling * training_amplitudes * paths * responses.echo_responses,
            bins=self._layout.tone_subcarriers[tone_powers_w > 0],
            leak=sent.one_element * responses.leak_gain**0.5,
            sent_w=float(np.vdot(sent.one_element, sent.one_element).real),
        )

    def downlink(self, powers_w: Floats, set_for_w: Floats) -> Ledger:
        """Return what leaves each combiner, but for echoes. The combiners suit the powers `set_for_w`."""
        impairments = self._impairments
        ledger = self._through_front_end(self._spectra_w(powers_w))
        driving_w = _signal_and_distortion_w(ledger)
        ledger.sent_w = driving_w.sum(axis=(-3, -2, -1))
        antenna_weights = self._antenna_weights(tones=False, powers_w=set_for_w)
        self._propagate(ledger, self._coupling, antenna_weights, uplink=False)
        if impairments.pointing_error_deg or impairments.beam == "plane":
            ledger.gains[self._steering_impairment] = (
                abs_squared(self._coupling) + NULL
            ) / self._perfect_gains
        if self.trainings:
            ledger.scale(TRAINED_BEAM, self._training_gains)
        if impairments.pa_backoff_db is not None:
            amplifiers = self._amplifiers_under(antenna_weights)
            amplifiers.apply(ledger, driving_w, self._common_gains(antenna_weights), self._training_gains[0])
        return ledger

    def uplink(self, powers_w: Floats, set_for_w: Floats) -> Ledger:
        """Return what each mobile brings to its own beam, but for echoes. Its antennas suit `set_for_w`."""
        ledger = self._through_front_end(self._spectra_w(powers_w) * self._responses.mobile_masks.real)
        coupling = self._responses.uplink_beams.coupling.diagonal()[:, None]
        self._propagate(ledger, coupling, self._antenna_weights(tones=False, powers_w=set_for_w), uplink=True)
        ledger.gains[self._steering_impairment] = abs_squared(coupling)
        if self.trainings:
            _, receiving = self.trainings
            ledger.scale(TRAINED_BEAM, receiving.gains[:, None])
        return ledger

    def training_scatter_w(self, powers_w: Floats) -> Floats:
        """Return the mean power that the errors of the others' trained beams scatter to each mobile.

        A beam on M elements that keeps the share g of its gain spreads the remainder evenly over the other
        M − 1 directions, which get (1 − g) / (M − 1) each.
        """
        assert self.trainings
        transmitting, _ = self.trainings
        n_other_directions = max(transmitting.n_elements - 1, 1)
        scattered_w = self._spectra_w(powers_w) * (1 - self._training_gains) / n_other_directions
        is_others_beam = self._beam_of_bins[:, None] != np.arange(self._responses.n_mobiles)[:, None]
        path_gains = abs_squared(self._responses.downlink).sum(axis=1)
        return np.asarray((np.where(is_others_beam, path_gains, 0.0) * scattered_w).sum(axis=(0, 2)))

    def _by_layer(self, values: Floats) -> Floats:
        """(..., n_streams) -> (..., n_layers, n_subchannels), with 0 where there is no stream."""
        streams = self._channel.layer_streams
        return np.where(streams >= 0, values[..., streams], 0.0)

    def _spectra_w(self, powers_w: Floats) -> Floats:
        """(..., n_streams) -> (..., n_layers, 1, n_bins)."""
        return self._layout.bin_powers_w(self._by_layer(powers_w))[..., None, :]

    def _through_front_end(self, spectra_w: Floats) -> Ledger:
        """Open a ledger, and pass it through each layer's DAC and modulator."""
        ledger = Ledger(spectra_w)
        if self.dac:
            add_converter(ledger, DAC, self.dac, spectra_w)
        if self._modulator:
            direct, image = self._modulator
            image_w = abs(image) ** 2 * leakage.mirrored(_signal_and_distortion_w(ledger))
            ledger.scale(IQ_IMBALANCE, abs(direct) ** 2)
            ledger.add(IQ_IMBALANCE, image_w, 0.0)
        return ledger

    def _amplifiers_under(self, antenna_weights: Complexes) -> AmplifierCost:
        if self._amplifiers is None or not self._amplifiers.holds_for(antenna_weights):
            assert self._impairments.pa_backoff_db is not None
            # The back-off counts from the planned power, but the drive is what the DAC puts out.
            dac_power_gain = self.dac.gain + self.dac.granular + self.dac.clipped if self.dac else 1.0
            backoff = from_db(self._impairments.pa_backoff_db) / dac_power_gain
            self._amplifiers = AmplifierCost(self._channel, self._layers, antenna_weights, backoff)
        return self._amplifiers

    def _common_gains(self, antenna_weights: Complexes) -> Complexes:
        return self._responses.array.common_gains(self._responses.on_bins(antenna_weights))

    def _propagate(
        self, ledger: Ledger, coupling: Complexes, antenna_weights: Complexes, *, uplink: bool
    ) -> None:
        """Pass a ledger through the beams, whose amplitudes are `coupling`, the channel and the combiners."""

        def paths_under(weights: Complexes) -> Complexes:
            return np.array([layer.combined(weights, uplink=uplink) for layer in self._layers])

        paths = paths_under(antenna_weights)
        ledger.amplitudes = coupling * paths
        ledger.scale(None, abs_squared(ledger.amplitudes) + NULL)
        if self._impairments.combiner == "analogue":
            ideal_paths = paths_under(self._antenna_weights(tones=False, powers_w=None))
            ledger.gains["analogue combiner"] = (abs_squared(paths) + NULL) / (
                abs_squared(ideal_paths) + NULL
            )

    def _antenna_weights(self, *, tones: bool, powers_w: Floats | None) -> Complexes:
        """Return `Channel.antenna_weights`, which only for an analogue combiner depend on the powers."""
        if self._impairments.combiner == "analogue":
            return self._channel.antenna_weights(tones=tones, powers_w=powers_w)
        if tones not in self._ideal_antenna_weights:
            self._ideal_antenna_weights[tones] = self._channel.antenna_weights(tones=tones)
        return self._ideal_antenna_weights[tones]

    @functools.cached_property
    def _training_gains(self) -> Floats:
        """The share of its power gain that each bin's beam is expected to keep, (n_layers, 1, n_bins)."""
        if not self.trainings:
            return np.ones(1)
        transmitting, _ = self.trainings
        return np.asarray(transmitting.gains[self._beam_of_bins[:, None]])

    @functools.cached_property
    def _perfect_gains(self) -> Floats:
        """What |`_coupling`|² would be if every beam were focused on its mobile."""
        steering = self._responses.downlink_beams.steering
        return abs_squared(steering @ steering.conj().T)[:, self._beam_of_bins].swapaxes(0, 1) + NULL


def _signal_and_distortion_w(ledger: Ledger) -> Floats:
    """Return each layer's whole spectrum so far."""
    return sum(ledger.added.values(), ledger.signal)


def _noiseless_trained_beams(responses: Responses) -> ArrayBeams:
    """A trained beam also undoes its pilot's phase, which decides how the tones' intermodulation adds up."""
    perfect = responses.downlink_beams
    phases_rad = np.angle(pilot_paths(responses, responses.downlink))
    return ArrayBeams(perfect.steering, perfect.weights * np.exp(-1j * phases_rad)[:, None])


def add_converter(ledger: Ledger, part: str, converter: ConverterCost, input_w: Floats) -> None:
    """Pass a Gaussian signal whose whole spectrum is `input_w` through a converter.

    That scales the signal, and adds white granular noise and any distortion from clipping.
    """
    ledger.scale(part, converter.gain)
    ledger.add(part, converter.granular * input_w.mean(axis=-1, keepdims=True))
    if converter.clips:
        # A peak lasts several samples where the signal is narrow.
        ledger.add(part, converter.clipping_w(input_w), converter.kurtosis * concentration(input_w))
