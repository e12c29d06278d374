"""Noise and hardware impairments, on samples in √W. Time is the last axis."""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import noise
from swipt_phy.dsp.checks import whole_number
from swipt_phy.kernels.checks import MAX_AMPLITUDE, real_number, sample_array
from swipt_phy.rf import frontend

_MAX_BITS = 24  # single precision holds no finer steps


class NoiseSource(noise.NoiseSource):
    """A fast source of white Gaussian noise. Not to be shared between threads.

    Args:
        rng: a NumPy generator, which seeds it.

    Returns:
        A source with `add` and `gaussians`.

    Example:
        >>> import numpy as np
        >>> source = sp.kernels.NoiseSource(np.random.default_rng(0))
    """

    def add(self, samples: Samples, power_w: float) -> None:
        """Add circular Gaussian noise.

        Args:
            samples: in √W, contiguous complex64 of any shape.
            power_w: the noise's mean |n|², in W.

        Returns:
            Nothing; `samples` is changed in place.

        Example:
            >>> import numpy as np
            >>> samples = np.zeros(100_000, np.complex64)
            >>> sp.kernels.NoiseSource(np.random.default_rng(0)).add(samples, power_w=2.0)
            >>> round(float(samples.var()), 1)
            2.0
        """
        super().add(samples, power_w)

    def gaussians(self, count: int) -> Singles:
        """Draw real Gaussians of unit variance.

        Args:
            count: how many.

        Returns:
            The values, float32, (count,).

        Example:
            >>> import numpy as np
            >>> sp.kernels.NoiseSource(np.random.default_rng(0)).gaussians(5).shape
            (5,)
        """
        return super().gaussians(whole_number("count", count))


def rapp_amplifier(samples: npt.ArrayLike, saturation_w: float, smoothness: float = 2.0) -> Samples:
    """Apply Rapp's amplifier of unit gain, y = x / (1 + (|x|² / saturation_w)^p)^(1/(2p)).

    It works at the samples' own rate. Oversample first, as a run does, or the distortion aliases.

    Args:
        samples: in √W, of any shape.
        saturation_w: the most power that it gives, in W.
        smoothness: p, from 0.1 to 1000; the larger, the nearer to a limiter.

    Returns:
        Samples in √W, complex64, in the same shape.

    Example:
        >>> round(float(abs(sp.kernels.rapp_amplifier([1.0], saturation_w=1.0)[0])), 3)
        0.841
    """
    # These limits keep |x|² / saturation_w within single precision: MAX_AMPLITUDE² is 240 dB.
    saturation_w = real_number("saturation_w", saturation_w, MAX_AMPLITUDE**-2, MAX_AMPLITUDE)
    smoothness = real_number("smoothness", smoothness, 0.1, 1000)
    values = sample_array("samples", samples)
    peak = float(np.abs(values).max(initial=0))
    if peak > MAX_AMPLITUDE * math.sqrt(saturation_w):
        raise InputError("saturation_w: is more than 240 dB below the samples' peak power; check the units")
    return frontend.rapp_amplifier(values, saturation_w, smoothness)


def quantise(samples: npt.ArrayLike, bits: int, full_scale: float) -> Samples:
    """Round I and Q as a DAC or ADC does, each to the middle of one of 2^bits equal steps.

    Args:
        samples: in √W, of any shape.
        bits: of each of I and Q, from 1 to 24.
        full_scale: the steps span ± this, in √W; values beyond are clipped.

    Returns:
        Samples in √W, complex64, in the same shape.

    Example:
        >>> sp.kernels.quantise([0.1 - 3j], bits=2, full_scale=1.0).tolist()
        [(0.25-0.75j)]
    """
    bits = whole_number("bits", bits, least=1)
    if bits > _MAX_BITS:
        raise InputError(f"bits: must be at most {_MAX_BITS}, got {bits}")
    full_scale = real_number("full_scale", full_scale, 1 / MAX_AMPLITUDE, MAX_AMPLITUDE)
    return frontend.quantise(sample_array("samples", samples), bits, full_scale)


def iq_imbalance(samples: npt.ArrayLike, gain_db: float = 0.0, phase_deg: float = 0.0) -> Samples:
    """Unbalance I and Q, half on each.

    The sample I + jQ becomes (I / q + jQ q) / √((|q|² + 1 / |q|²) / 2), where q has the magnitude
    10^(−gain_db / 40) and the angle phase_deg / 2. A signal whose I and Q are uncorrelated and equally strong
    keeps its power.

    Args:
        samples: in √W, of any shape.
        gain_db: how much stronger I is than Q, in dB, within ±40.
        phase_deg: how much more than 90° lies between their axes, in degrees, within ±90.

    Returns:
        Samples in √W, complex64, in the same shape.

    Example:
        >>> (value,) = sp.kernels.iq_imbalance([1 + 1j], gain_db=20.0)
        >>> round(float(value.real / value.imag), 2)
        10.0
    """
    gain_db = real_number("gain_db", gain_db, -40, 40)
    phase_deg = real_number("phase_deg", phase_deg, -90, 90)
    return frontend.iq_imbalance(sample_array("samples", samples), gain_db, phase_deg)


def oscillator(
    samples: npt.ArrayLike,
    sample_rate_hz: float,
    *,
    cfo_hz: float = 0.0,
    linewidth_hz: float = 0.0,
    rng: np.random.Generator | None = None,
) -> Samples:
    """Apply a carrier offset and Wiener phase noise, from a phase of 0. All rows share one oscillator.

    Sample n is multiplied by exp(j (2π n cfo_hz / sample_rate_hz + θ)). The phase noise θ takes a Gaussian
    step before each sample, the first too, of the variance 2π linewidth_hz / sample_rate_hz.

    Args:
        samples: in √W, (..., samples).
        sample_rate_hz: their rate, in Hz.
        cfo_hz: moves the spectrum up, in Hz; within half the rate.
        linewidth_hz: the full width of the Lorentzian line at −3 dB, in Hz; at most the rate.
        rng: a NumPy generator; needed for phase noise.

    Returns:
        Samples in √W, complex64, in the same shape.

    Example:
        >>> round(float(sp.kernels.oscillator([1, 1], 4e6, cfo_hz=1e6)[1].imag), 3)
        1.0
    """
    values = sample_array("samples", samples)
    rate_hz = real_number("sample_rate_hz", sample_rate_hz, 1e-3, 1e15)
    cfo_hz = real_number("cfo_hz", cfo_hz, -rate_hz / 2, rate_hz / 2)
    linewidth_hz = real_number("linewidth_hz", linewidth_hz, 0, rate_hz)
    n_samples = values.shape[-1]
    if linewidth_hz == 0:
        gaussians = np.zeros(n_samples, np.float32)
    elif isinstance(rng, np.random.Generator):
        gaussians = NoiseSource(rng).gaussians(n_samples)
    else:
        raise InputError("rng: phase noise needs a generator, such as numpy.random.default_rng(0)")
    step_rad = 2 * math.pi * cfo_hz / rate_hz
    phase_rad = frontend.phase_noise_rad(gaussians, linewidth_hz, rate_hz, step_rad=step_rad)
    return frontend.rotate(values, phase_rad)
