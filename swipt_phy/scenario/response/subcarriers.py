"""A response on a waveform's FFT bins. A sweep that cannot give them rightly is refused."""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_STEERING_WEIGHTS
from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.rf.measured import Fit, fit_sweep, spanning
from swipt_phy.scenario.response.record import Response

_FEWEST_STEPS = 4  # across the band
_MOST_ERROR_DB = -30
_MOST_INTERFERENCE_DB = -30
_CALIBRATION_DB = 0.05  # how far above 1 a lossless path may read


@dataclass(frozen=True, eq=False)
class OnBins:
    gains: Complexes  # (n_mobiles, n_antennas, n_elements, fft_size), in FFT order; not to be written to
    interference: tuple[float, ...]  # by mobile: the share of its power that outlasts the cyclic prefix


@functools.lru_cache(maxsize=4)
def on_bins(response: Response, carrier_hz: float, numerology: Numerology, uplink: bool) -> OnBins:
    """Each mobile loses one delay, that of its first path. Bins outside the band repeat its edges."""
    frequencies_hz, swept = response.frequencies(), response.gains(uplink=uplink)
    offsets_hz = frequencies_hz - (carrier_hz if frequencies_hz[0] >= 0 else 0)
    edge_hz = numerology.used_subcarriers // 2 * numerology.spacing_hz
    bins_hz = np.fft.fftfreq(numerology.fft_size, 1 / numerology.sample_rate_hz).clip(-edge_hz, edge_hz)
    try:
        if swept[..., 0].size * numerology.fft_size > MAX_STEERING_WEIGHTS // 4:
            raise InputError(
                f"its {swept[..., 0].size:,} paths on {numerology.fft_size:,} bins pass the limit of "
                f"{MAX_STEERING_WEIGHTS // 4:,} values"
            )
        step_hz = _check_span(offsets_hz, carrier_hz, edge_hz, numerology)
        _check_gain(
            swept[..., abs(offsets_hz) <= edge_hz], offsets_hz[abs(offsets_hz) <= edge_hz] + carrier_hz
        )
        fits = [fit_sweep(offsets_hz, paths.reshape(-1, len(offsets_hz)), bins_hz) for paths in swept]
        _check_smoothness(fits, step_hz)
        interference = tuple(_checked_interference(fit, numerology) for fit in fits)
    except InputError as error:
        raise InputError(f"channel.response_file: {error}") from None
    gains = np.array([fit.gains for fit in fits]).reshape(*response.shape[:-1], -1)
    gains /= np.sqrt(np.maximum(_best_gains(gains), 1))
    gains.flags.writeable = False
    return OnBins(gains, interference)


def _check_span(offsets_hz: Floats, carrier_hz: float, edge_hz: float, numerology: Numerology) -> float:
    """Return the widest step in the band."""
    slack_hz = numerology.spacing_hz / 20  # for frequencies that were rounded when written
    if offsets_hz[0] > slack_hz - edge_hz or offsets_hz[-1] < edge_hz - slack_hz:
        is_wide = offsets_hz[-1] - offsets_hz[0] >= 2 * edge_hz
        raise InputError(
            f"the sweep, {_span(carrier_hz + offsets_hz[0], carrier_hz + offsets_hz[-1])}, does not cover "
            f"the band, {_span(carrier_hz - edge_hz, carrier_hz + edge_hz)}; "
            + ("set channel.carrier_hz within it" if is_wide else "sweep wider, or use a narrower waveform")
        )
    step_hz = float(np.diff(offsets_hz[spanning(offsets_hz, edge_hz - slack_hz)]).max())
    if step_hz > (most_hz := 2 * edge_hz / _FEWEST_STEPS):
        raise InputError(
            f"the sweep is too coarse: its points are {step_hz / 1e6:.4g} MHz apart, in a band of "
            f"{2 * edge_hz / 1e6:.4g} MHz; sweep in steps of {most_hz / 1e6:.3g} MHz or less"
        )
    return step_hz


def _best_gains(gains: Complexes) -> Floats:
    """Return the most power that any beam brings to all antennas together, at each frequency."""
    matrices = np.moveaxis(gains.reshape(-1, *gains.shape[2:]), -1, 0)
    return np.asarray(np.linalg.norm(matrices, 2, axis=(1, 2)) ** 2)


def _check_gain(gains: Complexes, frequencies_hz: Floats) -> None:
    best = _best_gains(gains)
    if best.max() > from_db(_CALIBRATION_DB):
        raise InputError(
            f"the gain is {to_db(best.max()):+.2f} dB at {frequencies_hz[best.argmax()] / 1e6:.6g} MHz, "
            "over all antennas, and a gain above 1 creates energy; take out any amplifier or normalisation"
        )
    if not best.any():
        raise InputError("the gain is zero across the band; check the ports")


def _check_smoothness(fits: list[Fit], step_hz: float) -> None:
    if (error := max(fit.error for fit in fits)) > from_db(_MOST_ERROR_DB):
        raise InputError(
            f"the sweep is too coarse for this channel, or too noisy: it changes so much in a step of "
            f"{step_hz / 1e6:.4g} MHz that interpolation would err by about {to_db(error):.0f} dB, and the "
            f"limit is {_MOST_ERROR_DB} dB; use more points, or a narrower IF bandwidth"
        )


def _checked_interference(fit: Fit, numerology: Numerology) -> float:
    prefix_s = numerology.cyclic_prefix / numerology.sample_rate_hz
    share = fit.interference(prefix_s, 1 / numerology.spacing_hz)
    if share > from_db(_MOST_INTERFERENCE_DB):
        worst_s = abs(
            fit.delays_s[np.argmax(fit.shares * abs(fit.delays_s.clip(0, prefix_s) - fit.delays_s))]
        )
        raise InputError(
            f"a path {1e6 * worst_s:.3g} µs from the first outlasts the cyclic prefix of "
            f"{1e6 * prefix_s:.3g} µs. The interference, {to_db(share):.0f} dB, is not simulated and may be "
            f"at most {_MOST_INTERFERENCE_DB} dB; lengthen waveform.cyclic_prefix"
        )
    return share


def _span(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.7g} to {high_hz / 1e6:.7g} MHz"
