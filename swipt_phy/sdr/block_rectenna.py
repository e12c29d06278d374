"""A rectenna that is fed block by block, in bounded memory."""

import math

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.power_meter import symbol_powers_w
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING
from swipt_phy.scenario import Scenario

# A rectenna that follows the envelope settles on this many samples at a time.
_PIECE_SAMPLES = 2**18
_SETTLING_RC = 20
_STEADY = 1.1  # the strongest piece over the weakest


def energy(samples: Samples) -> float:
    """Return the sum of |x|²."""
    return float(symbol_powers_w(samples[None])[0]) if samples.size else 0.0


def on_varying_envelope(scenario: Scenario) -> list[str]:
    """Return a warning if the rectenna is nonlinear, yet is given only the mean power."""
    if (model := scenario.rectenna.model) in ("ideal", "linear", "diode"):
        return []
    return [
        f"the signal's envelope varies, but the {model} rectenna model sees only its mean power, so the "
        'harvest is that of a steady signal; rectenna.model = "diode" follows the waveform'
    ]


class BlockRectenna:
    def __init__(self, scenario: Scenario, sample_rate_hz: float) -> None:
        self._rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)
        self._rate_hz = sample_rate_hz
        self._rc_samples = scenario.rectenna.capacitance_f * scenario.rectenna.load_ohm * sample_rate_hz
        self._held = np.zeros(0, np.complex64)
        self._n_samples, self._energy = 0, 0.0
        self._root_sum = 0.0  # of the DC output's root, which goes as the voltage
        self._least_w, self._most_w = math.inf, 0.0

    def feed(self, samples: Samples) -> None:
        """Take the next samples, in √W."""
        self._n_samples += samples.size
        self._energy += energy(samples)
        if self._rectenna.needs_samples:
            self._held = np.concatenate([self._held, samples])
            # Enough is held back that the last piece is not a short one.
            while self._held.size >= 1.5 * _PIECE_SAMPLES:
                self._rectify(_PIECE_SAMPLES)

    def finish(self) -> tuple[float, float, list[str]]:
        """Return the mean RF input and the DC output in watts, and warnings."""
        input_w = self._energy / max(self._n_samples, 1)
        if not (self._rectenna.needs_samples and self._n_samples):
            return input_w, self._rectenna.output_w(input_w), []
        self._rectify(self._held.size)
        warnings = []
        if self._most_w > _STEADY * self._least_w and _SETTLING_RC * self._rc_samples > _PIECE_SAMPLES:
            warnings.append(
                "the harvest is approximate, because the power varies and the rectenna's capacitor does "
                f"not settle within the {_PIECE_SAMPLES:,} samples that are simulated at a time; "
                "swipt_phy.harvest simulates a whole waveform at once"
            )
        return input_w, (self._root_sum / self._n_samples) ** 2, warnings

    def _rectify(self, count: int) -> None:
        piece, self._held = self._held[:count], self._held[count:]
        envelope = ofdm.modulate(ofdm.oversample(ofdm.demodulate(piece, count, 0), ENVELOPE_OVERSAMPLING), 0)
        dc_w = self._rectenna.harvest_w(envelope, ENVELOPE_OVERSAMPLING * self._rate_hz)
        self._root_sum += count * math.sqrt(dc_w)
        input_w = energy(piece) / count
        self._least_w, self._most_w = min(self._least_w, input_w), max(self._most_w, input_w)
