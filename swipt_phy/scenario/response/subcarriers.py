"""A measured channel, interpolated onto a waveform's FFT bins, or refused if it cannot be.

A *response* is the complex amplitude gain H(f) from each element to each antenna of each mobile, at the
points of a frequency *sweep*: (n_mobiles, n_antennas, n_elements, n_points). A *trace* is H(f) for one
element and one antenna. A *fit* (`rf.measured.SweepFit`) is a cubic spline through one mobile's traces, with
estimates of its error and of the delays of its paths. An *offset* is a frequency minus the carrier's, and the
*band* is the span of the used subcarriers.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_STEERING_WEIGHTS
from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs.prefixes import HERTZ_PREFIXES
from swipt_phy.rf.measured import SweepFit, fit_sweep, spanning
from swipt_phy.scenario.response.record import RESPONSE_KEYS, Response

_MAX_VALUES = MAX_STEERING_WEIGHTS // 4  # traces times bins: 256 MiB of complex gains
_MAX_INTERFERENCE_DB = -30  # from paths beyond the cyclic prefix, which is not simulated
_FAR_HZ = 1e15  # beyond any band
_CALIBRATION_DB = 0.05  # how far above 0 dB a lossless channel may read

# A sweep's span, in widths of the band.
_MIN_PLAUSIBLE_BANDS = 0.05  # a narrower sweep probably has the wrong unit
_BASEBAND_BANDS = 10  # a narrower sweep from 0 Hz reaches no radio's carrier


@dataclass(frozen=True, eq=False)
class BinnedResponse:
    gains: Complexes  # (n_mobiles, n_antennas, n_elements, fft_size), in FFT order; not to be written to
    fits: tuple[SweepFit, ...]  # by mobile

    @property
    def interference(self) -> tuple[float, ...]:
        """By mobile: the share of its power that paths beyond the cyclic prefix turn into interference."""
        return tuple(fit.interference for fit in self.fits)

    def at(self, offsets_hz: Floats) -> Complexes:
        """Return `gains` at any offsets from the carrier, also outside the waveform's band."""
        return _passive_gains(self.fits, offsets_hz, self.gains.shape[:-1])


@functools.lru_cache(maxsize=4)
def on_bins(response: Response, carrier_hz: float, numerology: Numerology, uplink: bool) -> BinnedResponse:
    """Interpolate the downlink or the uplink onto the FFT bins. Bins outside the band repeat its edges.

    At the offset f, a mobile's gain is H(f) exp(j 2π f τ). τ is the delay of its first strong path, to which
    its receiver would synchronise; `SweepFit.gains_at` applies that factor. A flat response is one gain for
    all f.
    """
    edge_hz = band_edge_hz(numerology)
    n_traces = math.prod(response.shape[:-1])
    bins_hz = np.fft.fftfreq(numerology.fft_size, 1 / numerology.sample_rate_hz).clip(-edge_hz, edge_hz)
    if n_traces * numerology.fft_size > _MAX_VALUES:
        raise InputError(
            f"{RESPONSE_KEYS}: its {n_traces:,} traces on {numerology.fft_size:,} bins pass the limit of "
            f"{_MAX_VALUES:,} values; keep fewer ports, or use a smaller waveform.fft_size"
        )
    if not response.is_flat:
        _check_span(response, carrier_hz, numerology)
    fits = fit_band(response, carrier_hz, numerology, edge_hz, uplink=uplink)
    for fit in fits:
        _check_interference(fit, numerology)
    gains = _passive_gains(fits, bins_hz, response.shape[:-1])
    gains.flags.writeable = False
    return BinnedResponse(gains, fits)


def fit_band(
    response: Response, carrier_hz: float, numerology: Numerology, edge_hz: float, *, uplink: bool = False
) -> tuple[SweepFit, ...]:
    """Return each mobile's fit for offsets within ±`edge_hz`, where the response must be passive.

    A fit takes its mobile's traces as rows, (n_antennas × n_elements, n_points).
    """
    offsets_hz = response.offsets_hz(carrier_hz)
    gains = response.gains(uplink=uplink)
    if response.is_flat:
        _check_gain(gains, np.array([carrier_hz]))
        # A constant is a sweep of two equal points, far apart. `step_hz=0` says that it is not coarse.
        ends_hz = np.array([-_FAR_HZ, _FAR_HZ])
        return tuple(
            SweepFit(offsets_hz=ends_hz, gains=mobile_gains.reshape(-1, 1).repeat(2, axis=1), step_hz=0)
            for mobile_gains in gains
        )
    is_in_band = abs(offsets_hz) <= edge_hz
    # With fewer than two points in the band, the nearest one on each side is checked as well.
    points = is_in_band if is_in_band.sum() > 1 else spanning(offsets_hz, edge_hz)
    _check_gain(gains[..., points], offsets_hz[points] + carrier_hz)
    prefix_s = numerology.cyclic_prefix / numerology.sample_rate_hz
    symbol_s = 1 / numerology.spacing_hz  # without the prefix
    return tuple(
        fit_sweep(offsets_hz, mobile_gains.reshape(-1, len(offsets_hz)), edge_hz, prefix_s, symbol_s)
        for mobile_gains in gains
    )


def band_edge_hz(numerology: Numerology) -> float:
    """Return the outermost used subcarrier's offset. Half of them lie on each side of an empty DC bin."""
    return numerology.used_subcarriers // 2 * numerology.spacing_hz


def covers_band(offsets_hz: Floats, numerology: Numerology) -> bool:
    """Whether these rising offsets reach both edges of the band."""
    slack_hz = numerology.spacing_hz / 20  # for frequencies that were rounded when written
    return bool(min(-offsets_hz[0], offsets_hz[-1]) >= band_edge_hz(numerology) - slack_hz)


def span_text(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.7g} to {high_hz / 1e6:.7g} MHz"


def _check_span(response: Response, carrier_hz: float, numerology: Numerology) -> None:
    offsets_hz = response.offsets_hz(carrier_hz)
    if not covers_band(offsets_hz, numerology):
        edge_hz = band_edge_hz(numerology)
        first_hz, last_hz = carrier_hz + offsets_hz[[0, -1]]
        raise InputError(
            f"{RESPONSE_KEYS}: the sweep, {span_text(first_hz, last_hz)}, does not cover "
            f"the band, {span_text(carrier_hz - edge_hz, carrier_hz + edge_hz)}; "
            + _advice_on_span(response.frequencies(), carrier_hz, numerology)
        )


def _advice_on_span(frequencies_hz: Floats, carrier_hz: float, numerology: Numerology) -> str:
    """Return advice for a sweep that misses the band. The first of these likely causes that fits is taken:

    1. A wrong unit: the sweep is very narrow, and would cover the band if it were in kHz, MHz or GHz.
    2. A wrong origin: it starts at 0 Hz or within a step above, as if counted from the band's lower edge.
    3. A wrong carrier, if it is as wide as the band; otherwise too narrow a span.

    `frequencies_hz` are as the user gave them: offsets if the first is negative, and otherwise absolute.
    """
    first_hz = frequencies_hz[0]
    span_hz = frequencies_hz[-1] - first_hz
    n_bands = span_hz / (2 * band_edge_hz(numerology))
    cure = "set channel.carrier_hz within it" if n_bands >= 1 else "sweep wider, or use a narrower waveform"
    if not span_hz:  # a single point
        return cure
    # From 0 Hz, a large enough unit would cover any carrier.
    if n_bands < _MIN_PLAUSIBLE_BANDS and first_hz != 0:
        origin_hz = carrier_hz if first_hz > 0 else 0
        for unit, exponent in HERTZ_PREFIXES.items():
            if covers_band(frequencies_hz * 10.0**exponent - origin_hz, numerology):
                return f"its frequencies seem to be in {unit}, so give them in hertz"
    step_hz = frequencies_hz[1] - first_hz
    starts_at_bin_0_or_1 = 0 <= first_hz <= 1.001 * step_hz  # with room for rounding
    if not starts_at_bin_0_or_1:
        return cure
    if n_bands < 1:
        return f"give its frequencies in hertz, as offsets from the carrier that start below zero, and {cure}"
    as_offsets = (
        "if its frequencies count from the band's lower edge, give them as offsets from the carrier, "
        f"which start below zero: {span_text(-span_hz / 2, span_hz / 2)}"
    )
    # A solver's sweep may really start at 0 Hz.
    return as_offsets if n_bands < _BASEBAND_BANDS else f"{as_offsets}. Otherwise {cure}"


def _passive_gains(fits: tuple[SweepFit, ...], offsets_hz: Floats, shape: tuple[int, ...]) -> Complexes:
    """Return H(f) / max(σ_max(H(f)), 1): the fits at these offsets, scaled so that no power gain passes 1.

    Interpolation and calibration errors may lift a lossless channel a little above that.
    `shape` is (n_mobiles, n_antennas, n_elements). -> (*shape, n_offsets)
    """
    gains = np.array([fit.gains_at(offsets_hz) for fit in fits]).reshape(*shape, -1)
    return np.asarray(gains / np.sqrt(np.maximum(_max_power_gains(gains), 1)))


def _max_power_gains(gains: Complexes) -> Floats:
    """Return the most power that any beam of 1 W brings to all antennas together.

    That is σ_max(H)², where H has a row for each antenna of each mobile, and a column for each element.
    (n_mobiles, n_antennas, n_elements, n_frequencies) -> (n_frequencies,)
    """
    matrices = np.moveaxis(gains.reshape(-1, *gains.shape[2:]), -1, 0)
    return np.asarray(np.linalg.norm(matrices, 2, axis=(1, 2)) ** 2)


def _check_gain(gains: Complexes, frequencies_hz: Floats) -> None:
    """Refuse a response that creates energy at any of these frequencies, or is zero at every one."""
    power_gains = _max_power_gains(gains)
    if power_gains.max() > from_db(_CALIBRATION_DB):
        raise InputError(
            f"{RESPONSE_KEYS}: the gain is {to_db(power_gains.max()):+.2f} dB at "
            f"{frequencies_hz[power_gains.argmax()] / 1e6:.6g} MHz, over all antennas, and a gain above 1 "
            "creates energy; take out any amplifier or normalisation"
        )
    if not power_gains.any():
        raise InputError(
            f"{RESPONSE_KEYS}: the gain is zero across the band; check the ports, or write a tiny gain for a "
            "blocked path"
        )


def _check_interference(fit: SweepFit, numerology: Numerology) -> None:
    """Refuse paths beyond the cyclic prefix, since the interference that they cause is not simulated.

    It may reach −30 dB, or the fit's error if that is greater: weaker paths may be artefacts of the fit.
    Both are shares of the response's power.
    """
    if fit.interference > max(from_db(_MAX_INTERFERENCE_DB), fit.error):
        raise InputError(
            f"{RESPONSE_KEYS}: a path {1e6 * fit.interferer_lag_s:.3g} µs from the strongest outlasts the "
            f"cyclic prefix of {1e6 * numerology.cyclic_prefix / numerology.sample_rate_hz:.3g} µs. The "
            f"interference, {to_db(fit.interference):.0f} dB, is not simulated and may be at most "
            f"{_MAX_INTERFERENCE_DB} dB; lengthen waveform.cyclic_prefix"
        )
