"""Which sample format a file's bytes fit best.

Read rightly, radio samples are close to coloured Gaussian noise, and cheap to describe as such. Read
wrongly, they are white and fill the type's range. So each format is scored by the entropy rate of the
Gaussian process with the spectrum that it gives, in bits for each byte of the file.
"""

import functools
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import squared
from swipt_phy.iq.formats import SampleFormat, parse_format
from swipt_phy.iq.storage import Stored

_CANDIDATES = ("cs8", "cu8", "cs16", "cf32", "cf64")
_PROBE_BYTES = 2**18
_FFT_SIZE = 64
_GROUP_BYTES = 16 * _FFT_SIZE  # whole transforms in every format
_FEWEST_GROUPS = 8
_FEWEST_LEVELS = 7
_MARGIN_BITS = 0.15  # random bytes score alike in all integer formats, to a few hundredths


def format_doubts(stored: Stored) -> list[str]:
    """Return a warning that names another `--format`, if there is a likelier one."""
    if (name := _likelier_format(stored)) is None:
        return []
    read_as = stored.in_phase.format.datatype.removesuffix("_le").replace("ci", "cs")
    return [f"the file is read as {read_as}, but its bytes look like {name}; try --format {name}"]


def _likelier_format(stored: Stored) -> str | None:
    """Return the name of a format that fits the file's first samples much better than its own."""
    if stored.is_format_fixed:
        return None
    rail = stored.in_phase
    with rail.open() as stream:
        stream.seek(rail.offset + sum(n_bytes for sample, n_bytes in stored.gaps[:1] if sample == 0))
        data = stream.read(min(_PROBE_BYTES, stored.n_samples * rail.step * rail.format.dtype.itemsize))
    groups = np.frombuffer(data, np.uint8, len(data) - len(data) % _GROUP_BYTES).reshape(-1, _GROUP_BYTES)
    groups = groups[(groups[:, 16:] != groups[:, :-16]).any(axis=1)]  # silence fits any format
    if len(groups) < _FEWEST_GROUPS:
        return None
    data = groups.tobytes()
    scores = {name: _bits_per_byte(data, parse_format(name)) for name in _CANDIDATES}
    best = min(scores, key=scores.__getitem__)
    # Eight bits describe any byte, so a score near that is no fit.
    if scores[best] > min(_bits_per_byte(data, rail.format), 8) - _MARGIN_BITS:
        return None
    # Made-up signals, with a few levels or with no Q, are too far from Gaussian to be judged.
    is_real = np.unique(np.frombuffer(data, rail.format.dtype)[1::2]).size == 1
    n_levels = np.unique(np.frombuffer(data, parse_format(best).dtype)).size
    return None if is_real or n_levels < _FEWEST_LEVELS else best


@functools.lru_cache(maxsize=2 * len(_CANDIDATES))  # a command may open its file several times
def _bits_per_byte(data: bytes, sample_format: SampleFormat) -> float:
    stored = np.frombuffer(data, sample_format.dtype)
    with np.errstate(all="ignore"):
        values = (stored.astype(np.float64) - sample_format.zero).reshape(-1, 2 * _FFT_SIZE)
        rms = np.sqrt(np.mean(values**2, axis=1, keepdims=True))
    if not 1e-12 < rms.max() < 1e12 or ((rms > 0) & (rms < 1e-20)).any():
        return math.inf
    step_bits = np.zeros_like(rms)
    if stored.dtype.kind == "f":
        # A float's step grows with its size, but is no finer than the grid of the integers that it came from.
        steps = np.maximum(np.abs(values), np.maximum(rms / 2**10, 1e-30)) * np.finfo(stored.dtype).eps
        grid = np.diff(np.unique(values)).min(initial=rms.max())
        step_bits = np.log2(np.maximum(steps, grid)).mean(axis=1, keepdims=True)
    window = np.hanning(_FFT_SIZE)
    spectra = scipy.fft.fft(values.view(np.complex128) * window, overwrite_x=True)
    variances = squared(spectra) / (2 * np.sum(window**2) * 4**step_bits) + 1 / 12
    # Each stretch has its own spectrum, since signals come in bursts. A periodogram's logarithm reads low.
    bits = np.log2(2 * np.pi * np.e * variances).mean() + np.euler_gamma / math.log(2)
    return float(bits) / 2 / stored.itemsize
