"""A response's frequency axis: its unit, the waveform's bins where it has none, and the joins of segments.

Gains are (n_mobiles, n_antennas, n_elements, n_points), perhaps after other axes.
"""

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.scenario.response.record import AXES

_HIGHEST_SWEPT_HZ = 2e11  # no guessed unit puts a sweep above this, or above ten times the carrier

# Two points are one frequency if their step is this small against the steps on either side.
_SAME_POINT = 1e-3
_MIN_JOIN_DISTANCE = 3  # in points; repeats that lie closer are no joins of segments
# The two readings at a join may differ by noise or by drift:
_JOIN_NOISE = 4  # times the median step between neighbours
_JOIN_DRIFT = 0.25  # of the largest amplitude

# A step in the middle of the band is a discontinuity if it passes both of these:
_JUMP_OVER_STEPS = 3  # times the largest other step
_MIN_JUMP = 1e-6  # of the largest amplitude, which rounding stays below


def guess_unit(frequencies: Floats, carrier_hz: float) -> Floats:
    """Return frequencies of no stated unit in hertz, by the unit that brings them nearest the carrier."""
    low = float(frequencies.min())
    high = float(frequencies.max())
    if not (low >= 0 and high > 0):  # offsets from the carrier
        return frequencies
    # A wide sweep in hertz, or a baseband one from 0, would span any carrier in a larger unit.
    spans_a_decade = low <= high / 10
    larger_units_hz = (1e6, 1e9) if spans_a_decade else (1e3, 1e6, 1e9)
    limit_hz = max(_HIGHEST_SWEPT_HZ, 10 * carrier_hz)
    units_hz = [1.0, *(unit_hz for unit_hz in larger_units_hz if high * unit_hz < limit_hz)]

    def distance_from_carrier(unit_hz: float) -> float:
        """As a ratio, which is 1 if the sweep spans the carrier."""
        return max(low * unit_hz / carrier_hz, carrier_hz / (high * unit_hz), 1)

    return frequencies * min(units_hz, key=distance_from_carrier)


def waveform_offsets_hz(gains: Complexes, numerology: Numerology) -> Floats:
    """Return the rising offsets of all FFT bins, or of the used subcarriers, by the count of points."""
    n_points = gains.shape[-1]
    if n_points == numerology.fft_size:
        refuse_central_guard_band(gains)
        _refuse_central_jump(gains)
        return np.asarray((np.arange(n_points) - n_points // 2) * numerology.spacing_hz)
    if n_points == numerology.used_subcarriers:
        subcarriers = np.arange(n_points + 1, dtype=np.float64) - n_points // 2
        return np.asarray(subcarriers[subcarriers != 0] * numerology.spacing_hz)  # DC is not used
    raise InputError(
        f"its last axis has {n_points:,} points, which are neither the waveform's {numerology.fft_size} bins "
        f"nor its {numerology.used_subcarriers} subcarriers; set channel.response_frequencies_hz = "
        f"[first, last]. The axes are {AXES}; a flat channel has all four, the last of length 1"
    )


def refuse_central_guard_band(gains: Complexes) -> None:
    """Refuse FFT order, where the unused DC bin comes first and the wider guard band lies in the middle."""
    is_measured = np.asarray(gains.any(axis=(0, 1, 2)))
    n_unused_at_ends = _count_unused_at_ends(is_measured)
    n_unused_in_middle = _count_unused_at_ends(np.fft.fftshift(is_measured))
    if not is_measured[0] and n_unused_in_middle > n_unused_at_ends:
        raise InputError(
            "has its unused bins in the middle, as in FFT order; the frequencies must rise, so apply fftshift"
        )


def _count_unused_at_ends(is_measured: Bools) -> int:
    """Count the bins before the first measured one, and after the last."""
    return int(is_measured.argmax() + is_measured[::-1].argmax())


def _refuse_central_jump(gains: Complexes) -> None:
    """Refuse FFT order, in which the band's two edges meet in the middle.

    The step |H[k + 1] − H[k]| then stands out there, unless every delay is a whole number of samples.
    """
    is_measured = np.asarray(gains.any(axis=(0, 1, 2)))
    with np.errstate(all="ignore"):
        steps = abs(np.roll(gains, -1, axis=-1) - gains).sum(axis=(0, 1, 2))
    is_measured_pair = is_measured & np.roll(is_measured, -1)
    steps[~is_measured_pair] = 0
    middle = (len(steps) - 1) // 2
    largest_other_step = np.delete(steps, middle).max()
    if steps[middle] > max(_JUMP_OVER_STEPS * largest_other_step, _MIN_JUMP * abs(gains).max()):
        raise InputError(
            "jumps in the middle of the band, as bins in FFT order do; the frequencies must rise, so apply "
            "fftshift"
        )


def join_segments(frequencies_hz: Floats, gains: Complexes) -> tuple[Floats, Complexes]:
    """Sort the points, and average the two readings where one segment of a sweep ends and the next begins.

    Repeats in a row are several sweeps, or too few digits. They stay, and `Response` refuses them.
    The gains are (n_directions, n_mobiles, n_antennas, n_elements, n_points), for downlink and any uplink.
    """
    order = np.argsort(frequencies_hz, kind="stable")
    frequencies_hz = frequencies_hz[order]
    gains = gains[..., order]
    with np.errstate(all="ignore"):
        steps_hz = np.diff(frequencies_hz)
        neighbouring_steps_hz = np.minimum(steps_hz[:-2], steps_hz[2:])
        # The points joins and joins + 1 are at one frequency.
        joins = 1 + np.flatnonzero(steps_hz[1:-1] < _SAME_POINT * neighbouring_steps_hz)
        if not joins.size or (np.diff(joins) < _MIN_JOIN_DISTANCE).any():
            return frequencies_hz, gains
        gain_steps = abs(np.diff(gains)).max(axis=(0, 1, 2, 3))
        tolerance = max(_JOIN_NOISE * np.median(gain_steps), _JOIN_DRIFT * abs(gains).max())
        bad_joins = joins[gain_steps[joins] > tolerance]
        if bad_joins.size:
            raise InputError(
                f"has two very different gains at {frequencies_hz[bad_joins[0]] / 1e6:.9g} MHz, where its "
                "frequencies repeat; keep one sweep"
            )
        gains[..., joins] = (gains[..., joins] + gains[..., joins + 1]) / 2
    return np.delete(frequencies_hz, joins + 1), np.delete(gains, joins + 1, axis=-1)
