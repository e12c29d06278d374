"""Evenly spaced power tones: what a rectenna makes of them, and how to choose them."""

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

Design = Literal["paper", "uniform", "matched", "smf", "optimal"]

# Amplitudes go as this power of the channel's (Clerckx and Bayguzina, 2017).
_EXPONENTS = {"uniform": 0, "matched": 1, "smf": 3}
_SAMPLES_PER_TONE = 8
# Past this, transforms are cheaper than the correlations of `z_dc.best_shape`.
_MOST_CORRELATED_TONES = 512
# A smaller gain over one tone is within the diode's numerical error.
_WORTHWHILE_GAIN = 1.002
_SEARCH = {"maxfun": 120, "ftol": 1e-6, "gtol": 1e-4}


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
    beyond the tones, on the same grid. `beyond` gives the channel there, for indices below 0 and from n_tones
    up. Without it a filter removes those products, and so restores some of the peaks that were cut.
    """

    channel: Complexes  # each tone's amplitude gain
    spacing_hz: float
    rectenna: Rectenna | None  # None stands for z_dc
    amplifier: Rapp | None = None
    beyond: Callable[[Ints], Complexes] | None = None

    @property
    def n_samples(self) -> int:
        return max(1 << (_SAMPLES_PER_TONE * self.channel.size - 1).bit_length(), 32)

    @property
    def sample_rate_hz(self) -> float:
        return self.n_samples * self.spacing_hz

    def envelope(self, amplitudes: Complexes) -> Complexes:
        """Return one period of the rectenna's input, at `sample_rate_hz`. It scales with the amplitudes."""
        return self._samples(self._response * self._amplify(amplitudes)[0])

    def output(self, amplitudes: Complexes) -> float:
        """Return the DC power in watts or, with no rectenna, z_dc in amperes."""
        envelope = self.envelope(amplitudes)
        if self.rectenna is None:
            return z_dc.z_dc_a(np.abs(envelope))[0]
        return self.rectenna.harvest_w(envelope.astype(np.complex64), self.sample_rate_hz)

    def design(self, design: Design, power_w: float) -> Complexes:
        """Return amplitudes that arrive in phase.

        They spend `power_w`, except that `optimal` stops where more input would give less output.
        """
        gains = np.abs(self.channel)
        full: Complexes = math.sqrt(power_w) * np.exp(-1j * np.angle(self.channel))
        if design in _EXPONENTS:
            return full * _scaled(gains, _EXPONENTS[design])
        single: Complexes = np.where(np.arange(gains.size) == np.argmax(gains), full, 0)
        if design == "paper" or power_w * gains.max() ** 2 == 0:
            return single
        if self.rectenna is not None and not self.rectenna.needs_samples:
            # One tone delivers the most, through an amplifier too, and any lesser power as well.
            most_w = float(np.mean(np.abs(self.envelope(single)) ** 2))
            share = self.rectenna.best_input_w(most_w) / most_w if most_w else 1.0
            return single * math.sqrt(share)
        starts = _starts(gains)
        if self.rectenna is None and self.amplifier is None and gains.size <= _MOST_CORRELATED_TONES:
            return full * z_dc.best_shape(gains, power_w, starts)
        peaks = [single, *(full * self._climb(start, full) for start in starts)]
        best = max(peaks, key=lambda amplitudes: self._output_and_gradient(amplitudes)[0])
        is_worthwhile = self.output(best) > _WORTHWHILE_GAIN * self.output(single)
        return best if is_worthwhile else single

    def _climb(self, start: Floats, full: Complexes) -> Floats:
        """Return the shape of unit norm at the local maximum above `start`."""

        def loss(weights: Floats) -> tuple[float, Floats]:
            norm = float(np.linalg.norm(weights))
            shape = weights / (norm or 1.0)
            output, gradient = self._output_and_gradient(full * shape)
            if output == 0:
                return 1e3, np.zeros_like(weights)
            slopes = (gradient * full.conj()).real / output
            return -math.log(output / first), (shape * (shape @ slopes) - slopes) / norm

        first = self._output_and_gradient(full * start)[0]
        if first == 0:
            return start
        found = scipy.optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=scipy.optimize.Bounds(0, np.inf), options=_SEARCH
        )
        return np.asarray(found.x / np.linalg.norm(found.x))

    def _output_and_gradient(self, amplitudes: Complexes) -> tuple[float, Complexes]:
        """Return the output, and its derivative by each real part plus j times that by each imaginary one."""
        sent, back_through_amplifier = self._amplify(amplitudes)
        envelope = self._samples(self._response * sent)
        if isinstance(self.rectenna, Diode):
            output, slopes = self.rectenna.harvest_and_slopes(np.abs(envelope), self.sample_rate_hz)
        else:
            output, slopes = z_dc.z_dc_a(np.abs(envelope))
        gradient = self.n_samples * self._spectrum(np.asarray(np.sign(envelope) * slopes, np.complex128))
        return output, back_through_amplifier(self._response.conj() * gradient)[: self.channel.size]

    def _amplify(self, amplitudes: Complexes) -> tuple[Complexes, Callable[[Complexes], Complexes]]:
        """Return the spectrum sent, and the map from a gradient by it to one by the input at that power."""
        if self.amplifier is None or (power_w := np.vdot(amplitudes, amplitudes).real) == 0:
            padded: Complexes = np.append(amplitudes, np.zeros(self.n_samples - amplitudes.size))
            return padded, lambda gradient: gradient
        samples, smoothness = self._samples(amplitudes), self.amplifier.smoothness
        drives = np.abs(samples) ** 2 / power_w / from_db(self.amplifier.backoff_db)
        compression = np.logaddexp(0, smoothness * np.log(np.maximum(drives, 1e-300)))
        gains = np.exp(-compression / (2 * smoothness))

        def back(gradient: Complexes) -> Complexes:
            # A change of phase meets the gain; a change of magnitude meets its slope as well.
            pulls, directions = self._samples(gradient), np.sign(samples)
            radial = (pulls * directions.conj()).real * directions
            return self._spectrum(gains * (pulls + np.expm1(-compression) * radial))

        return self._spectrum(gains * samples), back

    def _samples(self, tones: Complexes) -> Complexes:
        return np.fft.ifft(tones, self.n_samples, norm="forward")

    def _spectrum(self, samples: Complexes) -> Complexes:
        return np.fft.fft(samples, norm="forward")

    @functools.cached_property
    def _response(self) -> Complexes:
        """The channel at each bin of `_spectrum`."""
        n_tones, n_bins = self.channel.size, self.n_samples
        others = np.arange(n_tones, n_bins)
        others[others >= (n_bins + n_tones) // 2] -= n_bins
        return np.append(self.channel, self.beyond(others) if self.beyond else np.zeros(others.size))


def _scaled(gains: Floats, exponent: float) -> Floats:
    """Return the scaled matched filter's amplitudes, of unit norm."""
    shape = (gains / gains.max()) ** exponent if gains.any() else np.ones_like(gains)
    return np.asarray(shape / math.sqrt(shape @ shape))


def _starts(gains: Floats) -> Floats:
    """Return shapes to climb from, the other designs among them. -> (n_starts, n_tones)."""
    shapes = [_scaled(gains, exponent) for exponent in (*_EXPONENTS.values(), 20)]
    # A sparser comb through the strongest tone peaks more often, which suits a small capacitor.
    offsets = np.arange(gains.size) - np.argmax(gains)
    shapes += [_scaled(gains * (offsets % stride == 0), 1) for stride in (2, 3, 4) if stride < gains.size]
    return np.array(shapes)
