"""Evenly spaced power tones: what a rectenna makes of them, and how to choose them.

A shape is the tones' real amplitudes, scaled to unit norm. The gradient of a real output by a complex
value z is ∂/∂Re z + j ∂/∂Im z.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints
from swipt_phy.base.units import from_db
from swipt_phy.rf import z_dc
from swipt_phy.rf.diode import Diode
from swipt_phy.rf.rectenna import Rectenna

ToneDesign = Literal["paper", "uniform", "matched", "smf", "optimal"]

# The scaled matched filter: amplitudes go as this power of the channel's (Clerckx and Bayguzina, 2017).
_EXPONENTS = {"uniform": 0, "matched": 1, "smf": 3}
# One period of the envelope has a power of two of samples, and at least these many.
_SAMPLES_PER_TONE = 8
_MIN_SAMPLES = 32
_MIN_DRIVE = 1e-300  # keeps the logarithm of an amplifier's drive finite

# The search for the `optimal` design also starts from nearly one tone, and from every second, third or
# fourth tone.
_STEEP_EXPONENT = 20
_COMB_STRIDES = (2, 3, 4)
_SEARCH_OPTIONS = {"maxfun": 120, "ftol": 1e-6, "gtol": 1e-4}
_LOSS_WITHOUT_OUTPUT = 1e3  # stands for −ln 0
# Past this, transforms are cheaper than the correlations of `z_dc.best_shape`.
_MAX_CORRELATED_TONES = 512
# A smaller gain over one tone is within the diode's numerical error.
_WORTHWHILE_GAIN = 1.002


class Rapp(Protocol):
    """An amplifier that saturates `backoff_db` above its mean input."""

    @property
    def backoff_db(self) -> float: ...

    @property
    def smoothness(self) -> float: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class TonePath:
    """Tones on their way through an amplifier and a channel to one rectenna.

    Amplitudes are complex, in √W at the amplifier's input, (n_tones,). Its intermodulation also falls
    beyond the tones, on the same grid. `out_of_band_channel` gives the channel there, for indices below 0
    and from n_tones up. Without it a filter removes those products, and so restores some of the peaks that
    were cut.
    """

    channel: Complexes  # each tone's amplitude gain
    spacing_hz: float
    rectenna: Rectenna | None  # None stands for z_dc
    amplifier: Rapp | None = None
    out_of_band_channel: Callable[[Ints], Complexes] | None = None

    @property
    def n_samples(self) -> int:
        needed = _SAMPLES_PER_TONE * self.channel.size
        next_power_of_two = 1 << (needed - 1).bit_length()
        return max(next_power_of_two, _MIN_SAMPLES)

    @property
    def sample_rate_hz(self) -> float:
        return self.n_samples * self.spacing_hz

    def envelope(self, amplitudes: Complexes) -> Complexes:
        """Return one period of the rectenna's input, at `sample_rate_hz`. It scales with the amplitudes."""
        sent, _ = self._amplify(amplitudes)
        return self._samples(self._response * sent)

    def output(self, amplitudes: Complexes) -> float:
        """Return the DC power in watts or, with no rectenna, z_dc in amperes."""
        envelope = self.envelope(amplitudes)
        if self.rectenna is None:
            return z_dc.z_dc_a(np.abs(envelope))[0]
        return self.rectenna.harvest_w(envelope.astype(np.complex64), self.sample_rate_hz)

    def design(self, design: ToneDesign, power_w: float) -> Complexes:
        """Return amplitudes that arrive in phase.

        They spend `power_w`, except that `optimal` stops where more input would give less output.
        """
        gains = np.abs(self.channel)
        # Times a shape, these are amplitudes that spend the power and undo the channel's phases.
        phasors: Complexes = math.sqrt(power_w) * np.exp(-1j * np.angle(self.channel))
        if design in _EXPONENTS:
            return phasors * _scaled_matched_filter(gains, _EXPONENTS[design])
        is_strongest = np.arange(gains.size) == np.argmax(gains)
        single_tone: Complexes = np.where(is_strongest, phasors, 0)
        if design == "paper" or power_w * gains.max() ** 2 == 0:
            return single_tone
        if self.rectenna is not None and not self.rectenna.needs_samples:
            return self._at_best_input(single_tone, self.rectenna)
        starts = _starting_shapes(gains)
        if self.rectenna is None and self.amplifier is None and gains.size <= _MAX_CORRELATED_TONES:
            return phasors * z_dc.best_shape(gains, power_w, starts)
        candidates = [single_tone, *(phasors * self._local_optimum(start, phasors) for start in starts)]
        best = max(candidates, key=lambda amplitudes: self._output_and_gradient(amplitudes)[0])
        is_worthwhile = self.output(best) > _WORTHWHILE_GAIN * self.output(single_tone)
        return best if is_worthwhile else single_tone

    def _at_best_input(self, single_tone: Complexes, rectenna: Rectenna) -> Complexes:
        """Lower the tone to the best input of a rectenna that follows only the mean power.

        One tone delivers the most, through an amplifier too, and any lesser power as well.
        """
        max_input_w = float(np.mean(np.abs(self.envelope(single_tone)) ** 2))
        power_share = rectenna.best_input_w(max_input_w) / max_input_w if max_input_w != 0 else 1.0
        return single_tone * math.sqrt(power_share)

    def _local_optimum(self, start: Floats, phasors: Complexes) -> Floats:
        """Return the shape at the local maximum of the output P above the shape `start`.

        L-BFGS-B minimises L = −ln(P(u) / P(start)) over weights w ≥ 0, whose shape is u = w / |w|.
        With s = ∂ln P / ∂u, the gradient is ∂L/∂w = (u (u·s) − s) / |w|.
        """
        start_output, _ = self._output_and_gradient(phasors * start)
        if start_output == 0:
            return start

        def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
            norm = float(np.linalg.norm(weights))
            shape = weights / norm if norm != 0 else weights
            output, gradient = self._output_and_gradient(phasors * shape)
            if output == 0:
                return _LOSS_WITHOUT_OUTPUT, np.zeros_like(weights)
            log_gradient = (gradient * phasors.conj()).real / output  # s
            return -math.log(output / start_output), (shape * (shape @ log_gradient) - log_gradient) / norm

        solution = scipy.optimize.minimize(
            loss_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0, np.inf),
            options=_SEARCH_OPTIONS,
        )
        return np.asarray(solution.x / np.linalg.norm(solution.x))

    def _output_and_gradient(self, amplitudes: Complexes) -> tuple[float, Complexes]:
        """Return the output, and its gradient by the amplitudes, with the amplifier's saturation held.

        The gradient goes back through each step's adjoint: the magnitude, the inverse DFT, the channel and
        the amplifier.
        """
        sent, amplifier_adjoint = self._amplify(amplitudes)
        envelope = self._samples(self._response * sent)
        if isinstance(self.rectenna, Diode):
            output, by_magnitude = self.rectenna.harvest_and_gradient(np.abs(envelope), self.sample_rate_hz)
        else:
            output, by_magnitude = z_dc.z_dc_a(np.abs(envelope))
        by_envelope = np.asarray(np.sign(envelope) * by_magnitude, np.complex128)  # sign(x) is x / |x|
        by_received = self.n_samples * self._spectrum(by_envelope)
        by_sent = self._response.conj() * by_received
        return output, amplifier_adjoint(by_sent)[: self.channel.size]

    def _amplify(self, amplitudes: Complexes) -> tuple[Complexes, Callable[[Complexes], Complexes]]:
        """Return the spectrum sent, (n_samples,), and the map from a gradient by it to one by the input.

        Rapp's amplifier of smoothness p gives y = G x, with G = (1 + d^p)^(−1/(2p)) for the drive
        d = |x|² / saturation power. A change of x's phase meets the gain G. A change of its magnitude meets
        the slope d|y| / d|x| = G / (1 + d^p).
        """
        power_w = np.vdot(amplitudes, amplitudes).real
        if self.amplifier is None or power_w == 0:
            padded: Complexes = np.append(amplitudes, np.zeros(self.n_samples - amplitudes.size))
            return padded, lambda gradient: gradient
        samples = self._samples(amplitudes)
        smoothness = self.amplifier.smoothness
        drives = np.abs(samples) ** 2 / power_w / from_db(self.amplifier.backoff_db)
        compression = np.logaddexp(0, smoothness * np.log(np.maximum(drives, _MIN_DRIVE)))  # ln(1 + d^p)
        gains = np.exp(-compression / (2 * smoothness))

        def adjoint(gradient: Complexes) -> Complexes:
            by_output = self._samples(gradient)
            directions = np.sign(samples)
            radial = (by_output * directions.conj()).real * directions  # the component along x
            return self._spectrum(gains * (by_output + np.expm1(-compression) * radial))

        return self._spectrum(gains * samples), adjoint

    def _samples(self, tones: Complexes) -> Complexes:
        return np.fft.ifft(tones, self.n_samples, norm="forward")

    def _spectrum(self, samples: Complexes) -> Complexes:
        return np.fft.fft(samples, norm="forward")

    @functools.cached_property
    def _response(self) -> Complexes:
        """The channel at each bin of `_spectrum`: the tones, the bins above them, then those below."""
        n_tones = self.channel.size
        n_bins = self.n_samples
        outside = np.arange(n_tones, n_bins)
        is_below = outside >= (n_bins + n_tones) // 2
        outside[is_below] -= n_bins
        outside_gains = (
            np.zeros(outside.size) if self.out_of_band_channel is None else self.out_of_band_channel(outside)
        )
        return np.append(self.channel, outside_gains)


def _scaled_matched_filter(gains: Floats, exponent: float) -> Floats:
    """Return the shape u_n ∝ gains[n]^exponent; a uniform one if nothing arrives."""
    shape = (gains / gains.max()) ** exponent if gains.any() else np.ones_like(gains)
    return np.asarray(shape / math.sqrt(shape @ shape))


def _starting_shapes(gains: Floats) -> Floats:
    """Return the shapes to search from, the other designs among them. -> (n_starts, n_tones)."""
    shapes = [_scaled_matched_filter(gains, exponent) for exponent in (*_EXPONENTS.values(), _STEEP_EXPONENT)]
    # A sparser comb through the strongest tone peaks more often, which suits a small capacitor.
    from_strongest = np.arange(gains.size) - np.argmax(gains)
    for stride in _COMB_STRIDES:
        if stride < gains.size:
            comb_gains = np.where(from_strongest % stride == 0, gains, 0.0)
            shapes.append(_scaled_matched_filter(comb_gains, _EXPONENTS["matched"]))
    return np.array(shapes)
