"""A rectenna that is fed block by block, in bounded memory."""

import math
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.notices import Notice
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.power_meter import symbol_powers_w
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING
from swipt_phy.scenario import Scenario

# A rectenna that follows the envelope settles on this many samples at a time.
_PIECE_SAMPLES = 2**18
_SETTLING_RC = 20  # time constants in which its capacitor settles
_STEADY_RATIO = 1.1  # the strongest piece over the weakest, up to which the power counts as steady


def energy(samples: Samples) -> float:
    """Return the sum of |x|²."""
    return float(symbol_powers_w(samples[None])[0]) if samples.size else 0.0


def envelope_warnings(scenario: Scenario) -> Iterator[Notice]:
    """For a signal whose envelope varies: warn if the rectenna is nonlinear, yet sees only the mean power."""
    model = scenario.rectenna.model
    if model not in ("ideal", "linear", "diode"):
        yield Notice(
            f"the signal's envelope varies, but the {model} rectenna model sees only its mean power, so the "
            'harvest is that of a steady signal; rectenna.model = "diode" follows the waveform',
            code="harvest-ignores-envelope",
        )


class BlockRectenna:
    """Rectifies each piece of samples as one period of a steady signal, and averages the output voltage.

    With the DC power P_i from piece i of n_i samples, the harvest is (Σ n_i √P_i / Σ n_i)².
    """

    def __init__(self, scenario: Scenario, sample_rate_hz: float) -> None:
        self._rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)
        self._rate_hz = sample_rate_hz
        self._rc_samples = scenario.rectenna.capacitance_f * scenario.rectenna.load_ohm * sample_rate_hz
        self._pending = np.zeros(0, np.complex64)
        self._n_samples = 0
        self._energy = 0.0
        self._root_sum = 0.0  # of the DC output's root, which goes as the voltage
        self._least_w = math.inf  # the RF input in the weakest piece
        self._most_w = 0.0

    def feed(self, samples: Samples) -> None:
        """Take the next samples, in √W."""
        self._n_samples += samples.size
        self._energy += energy(samples)
        if self._rectenna.needs_samples:
            self._pending = np.concatenate([self._pending, samples])
            # Enough is held back that the last piece is not a short one.
            while self._pending.size >= 1.5 * _PIECE_SAMPLES:
                self._rectify(_PIECE_SAMPLES)

    def finish(self) -> tuple[float, float, list[Notice]]:
        """Return the mean RF input and the DC output in watts, and warnings."""
        input_w = self._energy / max(self._n_samples, 1)
        if not (self._rectenna.needs_samples and self._n_samples):
            return input_w, self._rectenna.output_w(input_w), []
        self._rectify(self._pending.size)
        warnings = []
        if self._most_w > _STEADY_RATIO * self._least_w and _SETTLING_RC * self._rc_samples > _PIECE_SAMPLES:
            warnings.append(
                Notice(
                    "the harvest is approximate, because the power varies and the rectenna's capacitor does "
                    f"not settle within the {_PIECE_SAMPLES:,} samples that are simulated at a time; "
                    "swipt_phy.harvest simulates a whole waveform at once",
                    code="rectenna-not-settled",
                )
            )
        return input_w, (self._root_sum / self._n_samples) ** 2, warnings

    def _rectify(self, count: int) -> None:
        piece = self._pending[:count]
        self._pending = self._pending[count:]
        spectrum = ofdm.demodulate(piece, count, 0)
        envelope = ofdm.modulate(ofdm.oversample(spectrum, ENVELOPE_OVERSAMPLING), 0)
        dc_w = self._rectenna.harvest_w(envelope, ENVELOPE_OVERSAMPLING * self._rate_hz)
        self._root_sum += count * math.sqrt(dc_w)
        input_w = energy(piece) / count
        self._least_w = min(self._least_w, input_w)
        self._most_w = max(self._most_w, input_w)
