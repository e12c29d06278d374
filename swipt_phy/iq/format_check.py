"""A warning if a file's bytes fit another sample format much better than the one it is read in.

Read rightly, radio samples are close to coloured Gaussian noise, and cheap to describe as such. Read
wrongly, they are white and fill the type's range. So each format is scored by the entropy rate of the
Gaussian process with the spectrum that it gives, in bits for each byte of the file.
"""

import functools
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, abs_squared
from swipt_phy.base.notices import Notice
from swipt_phy.iq.formats import SampleFormat, parse_format
from swipt_phy.iq.layout import CaptureLayout

_CANDIDATES = ("cs8", "cu8", "cs16", "cf32", "cf64")
_PROBE_BYTES = 2**18
_FFT_SIZE = 64
_WIDEST_SAMPLE_BYTES = 16  # of cf64
_GROUP_BYTES = _WIDEST_SAMPLE_BYTES * _FFT_SIZE  # whole transforms in every format
_FEWEST_GROUPS = 8  # that are not silent, for a verdict
_FEWEST_LEVELS = 7  # distinct values, for a verdict
_BITS_PER_BYTE = 8
# No radio's samples lie beyond these, but other bytes that are read as floats do.
_LOUDEST_RMS_RANGE = (1e-12, 1e12)
_LEAST_RMS = 1e-20
_LEAST_MAGNITUDE = 1e-30  # gives silence a step above zero
_MARGIN_BITS = 0.15  # random bytes score alike in all integer formats, to a few hundredths


def format_warnings(layout: CaptureLayout) -> list[str]:
    """Return a warning that names another `--format`, if there is a likelier one."""
    name = _likelier_format(layout)
    if name is None:
        return []
    read_as = layout.in_phase.format.datatype.removesuffix("_le").replace("ci", "cs")
    text = f"the file is read as {read_as}, but its bytes look like {name}; try --format {name}"
    return [Notice(text, "other", code="format-unlikely")]


def _likelier_format(layout: CaptureLayout) -> str | None:
    """Return the name of a format that fits the file's first samples much better than its own."""
    if layout.is_format_fixed:
        return None
    data = _opening_signal(layout)
    if len(data) < _FEWEST_GROUPS * _GROUP_BYTES:
        return None
    current_format = layout.in_phase.format
    scores = {name: _bits_per_byte(data, parse_format(name)) for name in _CANDIDATES}
    best = min(scores, key=scores.__getitem__)
    # Eight bits describe any byte, so a score near that is no fit.
    score_to_beat = min(_bits_per_byte(data, current_format), _BITS_PER_BYTE)
    if scores[best] > score_to_beat - _MARGIN_BITS:
        return None
    # Made-up signals, with a few levels or with no Q, are too far from Gaussian to be judged.
    quadrature = np.frombuffer(data, current_format.dtype)[1::2]
    is_real = np.unique(quadrature).size == 1
    n_levels = np.unique(np.frombuffer(data, parse_format(best).dtype)).size
    return None if is_real or n_levels < _FEWEST_LEVELS else best


def _opening_signal(layout: CaptureLayout) -> bytes:
    """Return the bytes of the first samples in whole groups, without silent ones, which fit any format."""
    rail = layout.in_phase
    header_bytes = sum(n_bytes for sample, n_bytes in layout.gaps[:1] if sample == 0)
    with rail.open() as stream:
        stream.seek(rail.offset + header_bytes)
        data = stream.read(min(_PROBE_BYTES, layout.n_samples * rail.step * rail.format.dtype.itemsize))
    n_groups = len(data) // _GROUP_BYTES
    groups = np.frombuffer(data, np.uint8, n_groups * _GROUP_BYTES).reshape(-1, _GROUP_BYTES)
    # A constant of any format repeats after the widest sample.
    varies = (groups[:, _WIDEST_SAMPLE_BYTES:] != groups[:, :-_WIDEST_SAMPLE_BYTES]).any(axis=1)
    return np.compress(varies, groups, axis=0).tobytes()


@functools.lru_cache(maxsize=2 * len(_CANDIDATES))  # a command may open its file several times
def _bits_per_byte(data: bytes, sample_format: SampleFormat) -> float:
    """Return the entropy rate of `data` as Gaussian samples of this format; infinite if they are absurd.

    One value, I or Q, of a Gaussian process that is rounded to steps of Δ takes

        h = ½ mean_f log2(2πe (S(f) / Δ² + 1/12))  bits,

    where S is its power spectrum, scaled so that its mean is the variance, and 1/12 is the rounding's own
    variance. Signals come in bursts, so S is the Hann periodogram of each block by itself. The logarithm
    of a periodogram reads low by Euler's constant γ, which is added back.
    """
    raw = np.frombuffer(data, sample_format.dtype)
    with np.errstate(all="ignore"):
        values = (raw.astype(np.float64) - sample_format.zero).reshape(-1, 2 * _FFT_SIZE)  # a block in a row
        rms = np.sqrt(np.mean(values**2, axis=1, keepdims=True))
    low, high = _LOUDEST_RMS_RANGE
    if not low < rms.max() < high or ((rms > 0) & (rms < _LEAST_RMS)).any():
        return math.inf
    log2_steps = np.zeros_like(rms)  # an integer's Δ is 1
    if raw.dtype.kind == "f":
        log2_steps = _log2_float_steps(values, rms, np.finfo(raw.dtype).eps)
    window = np.hanning(_FFT_SIZE)
    spectra = scipy.fft.fft(values.view(np.complex128) * window, overwrite_x=True)
    # S / Δ² + 1/12. The 2 shares a sample's power between I and Q, and Δ² = 4^(log2 Δ).
    variances = abs_squared(spectra) / (2 * np.sum(window**2) * 4**log2_steps) + 1 / 12
    bits_per_pair = np.log2(2 * np.pi * math.e * variances).mean() + np.euler_gamma / math.log(2)
    return float(bits_per_pair) / 2 / raw.itemsize


def _log2_float_steps(values: Floats, rms: Floats, epsilon: np.floating) -> Floats:
    """Return each block's mean log2 Δ. (n_blocks, n_values), (n_blocks, 1) -> (n_blocks, 1).

    A float's step is `epsilon` times its size; a value 60 dB below its block's RMS counts as that large.
    But the step is no finer than the grid of the integers that the floats may have come from.
    """
    steps = np.maximum(np.abs(values), np.maximum(rms / 2**10, _LEAST_MAGNITUDE)) * epsilon
    grid = np.diff(np.unique(values)).min(initial=rms.max())
    return np.asarray(np.log2(np.maximum(steps, grid)).mean(axis=1, keepdims=True))
