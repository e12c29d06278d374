"""Changing the sample rate by any ratio, with a bank of Kaiser-windowed sinc filters.

Time counts input samples. Output m lies at t = m f_in / f_out, and is

    y[m] = Σ_k x[k] h(k − t),    h(τ) = r sinc(r τ) w(τ),

where r = min(f_in, f_out) / f_in, so that h cuts off at half the lower rate, and sinc u = sin(πu) / (πu).
The Kaiser window spans N taps: w(τ) = I₀(β √(1 − (2τ/N)²)) / I₀(β) for |τ| ≤ N/2.
h is tabulated for a grid of fractions of t, the *phases*, and each output takes the nearest.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.compute.jit import fast_kernel

_STOPBAND_DB = 75.0
# In one sample of the lower rate. The nearest is off by up to 1/8192 of that sample. At the edge of the
# widest band, that makes an error of 2π × 0.48 / 8192, which is −69 dB at worst and −73 dB RMS.
_PHASES = 4096
WIDEST_BAND = 0.96  # of the lower rate
_LANES = 8  # the count of taps is a multiple of this, to fill the processor's vectors
_PIECE_SAMPLES = 2**15  # of output at a time, which bounds the memory when the rate goes up
_ROUNDING_SAMPLES = 1e-9  # keeps a length that is whole but for rounding from gaining a sample


class Resampler:
    """Output m is the input at the time m / f_out, with no delay. The input is zero beyond both its ends.

    Within ±`bandwidth_hz` / 2, error and aliases are more than 65 dB down. A bandwidth above 96 % of the
    lower rate is cut to that.
    """

    def __init__(self, input_rate_hz: float, output_rate_hz: float, bandwidth_hz: float) -> None:
        lower_hz = min(input_rate_hz, output_rate_hz)
        kept_hz = min(bandwidth_hz, WIDEST_BAND * lower_hz)
        self._step = input_rate_hz / output_rate_hz  # input samples for each output
        self._bank = _filter_bank(lower_hz / input_rate_hz, kept_hz / input_rate_hz)
        self._half_taps = self._bank.shape[1] // 2

    def output_length(self, n_input: int) -> int:
        """Count the outputs whose time t is below `n_input`: ⌈n_input f_out / f_in⌉."""
        return math.ceil(n_input / self._step - _ROUNDING_SAMPLES)

    def _input_range(self, first: int, count: int) -> tuple[int, int]:
        """Return the start and stop of the input samples that these outputs depend on.

        The output at t takes the inputs from ⌊t⌋ − N/2 + 1 to ⌊t⌋ + N/2.
        """
        earliest = int(first * self._step)
        latest = int((first + count - 1) * self._step)
        return earliest - self._half_taps + 1, latest + self._half_taps + 1

    def _apply(self, samples: Samples, origin: int, first: int, count: int) -> Samples:
        """Return `count` outputs from `first`, given the input from index `origin` on."""
        start, stop = self._input_range(first, count)
        rails = np.zeros((2, stop - start), np.float32)  # I and Q; zero beyond the input's ends
        available = samples[max(start - origin, 0) : max(stop - origin, 0)]
        n_leading_zeros = max(origin - start, 0)
        rails[0, n_leading_zeros : n_leading_zeros + len(available)] = available.real
        rails[1, n_leading_zeros : n_leading_zeros + len(available)] = available.imag
        output = np.empty(count, np.complex64)
        _interpolate(rails[0], rails[1], self._bank, first, self._step, output.view(np.float32))
        return output

    def stream(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """Resample consecutive chunks. The result does not depend on where they are cut."""
        held = np.empty(0, np.complex64)
        origin = 0  # the input index of held[0]
        n_done = 0  # outputs so far
        for chunk in chunks:
            held = np.concatenate((held, chunk))
            # An output has all its input if t + N/2 is at most the last index held. That is so for
            # every m below `n_ready`.
            n_ready = int((origin + len(held) - self._half_taps - 1) / self._step)
            yield from self._pieces(held, origin, n_done, n_ready)
            n_done = max(n_done, n_ready)
            # Drop the input that no later output needs.
            n_spent = max(self._input_range(n_done, 1)[0] - origin, 0)
            held = held[n_spent:]
            origin += n_spent
        yield from self._pieces(held, origin, n_done, self.output_length(origin + len(held)))

    def _pieces(self, samples: Samples, origin: int, start: int, stop: int) -> Iterator[Samples]:
        for first in range(start, stop, _PIECE_SAMPLES):
            yield self._apply(samples, origin, first, min(_PIECE_SAMPLES, stop - first))


def _filter_bank(lower_rate: float, kept_band: float) -> Singles:
    """Return h as (n_phases + 1, n_taps): row p holds h(j − p / n_phases) for j = 1 − n_taps/2 … n_taps/2.

    Both arguments are in units of the input rate: `lower_rate` is r, and `kept_band` the two-sided width B.
    The last row serves a fraction of t that rounds up to 1. Kaiser's formulas for a stopband of A dB and a
    transition of Δf give n_taps ≥ (A − 7.95) / (14.36 Δf), and the window's shape β = 0.1102 (A − 8.7).
    """
    # The passband ends at B/2, and the stopband begins at r − B/2, the first frequency that folds into it.
    transition = lower_rate - kept_band
    n_taps = _LANES * math.ceil((_STOPBAND_DB - 7.95) / (14.36 * transition) / _LANES)
    n_phases = math.ceil(_PHASES * lower_rate)
    time = np.arange(1 - n_taps // 2, n_taps // 2 + 1) - np.linspace(0, 1, n_phases + 1)[:, None]
    beta = 0.1102 * (_STOPBAND_DB - 8.7)
    window = np.i0(beta * np.sqrt(np.maximum(1 - (2 * time / n_taps) ** 2, 0))) / np.i0(beta)
    return np.asarray(lower_rate * np.sinc(lower_rate * time) * window, dtype=np.float32)


@fast_kernel
def _interpolate(
    real: Singles, imag: Singles, bank: Singles, first: int, step: float, output: Singles
) -> None:
    """Fill `output`, as I, Q, I, Q, ..., with y[first], y[first + 1], ...

    `real` and `imag` hold the input from the first sample that y[first] depends on. `step` is f_in / f_out.
    """
    n_phases = bank.shape[0] - 1
    n_taps = bank.shape[1]
    last_start = real.size - n_taps
    first_whole = int(first * step)
    for m in range(output.size // 2):
        time = (first + m) * step
        whole = int(time)
        # Unsigned indices spare the test for negative ones, which would stop the loop vectorising.
        # Nothing checks bounds, so `min` keeps the taps within the input however `time` was rounded.
        start = np.uint64(min(whole - first_whole, last_start))
        phase = np.uint64((time - whole) * n_phases + 0.5)  # the nearest
        sum_real = np.float32(0)
        sum_imag = np.float32(0)
        for tap in range(n_taps):
            weight = bank[phase, np.uint64(tap)]
            sum_real += weight * real[start + np.uint64(tap)]
            sum_imag += weight * imag[start + np.uint64(tap)]
        output[2 * m] = sum_real
        output[2 * m + 1] = sum_imag
