"""How a scenario's response was read, and how far to trust it. All follows from the scenario alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.rf.measured import SweepFit
from swipt_phy.scenario.response.record import CHOOSE_PORTS
from swipt_phy.scenario.response.subcarriers import band_edge_hz, covers_band, fit_band, span_text
from swipt_phy.scenario.scenario import Scenario

_MIN_STEPS = 4  # across the band; a sweep with fewer is coarse
_NOTABLE_ERROR_DB = -30  # of a fit, relative to the response's power
_ERROR_FLOOR_DB = -60  # a smaller estimate is given only as below this
_NOTABLE_GAPS = 0.05  # of the points in the band
_NOTABLE_POWER = 0.01  # of a recording's


def describe_response(scenario: Scenario) -> str:
    """Return a sentence on the axes of a response or of snapshots, or nothing if the scenario has neither."""
    response = scenario.channel.response
    snapshots = scenario.channel.snapshots
    stacked = f"{_counted(snapshots.count, 'snapshot')} of " if snapshots else ""
    if response is None:
        if snapshots is None:
            return ""
        subchannels = _counted(scenario.channel.subchannels, "sub-channel")
        return f"The gains were read as {stacked}{_counted(scenario.n_mobiles, 'mobile')} on {subchannels}."
    mobiles = _counted(response.n_mobiles, "mobile")
    antennas = _counted(response.n_antennas, "antenna")
    elements = _counted(response.n_elements, "element")
    text = f"The response was read as {stacked}{mobiles} with {antennas}, and {elements} at the base station"
    if response.is_flat:
        return f"{text}, the same at every frequency."
    carrier_hz = scenario.channel.carrier_hz
    frequencies_hz = carrier_hz + response.offsets_hz(carrier_hz)
    n_points = len(frequencies_hz)
    text += f", on {n_points:,} points from {span_text(frequencies_hz[0], frequencies_hz[-1])}"
    if "waveform" in (response.follows or ()):
        text += ", the waveform's bins"
    n_gaps = n_points - min(len(fit.offsets_hz) for fit in scenario.response_on_bins().fits)
    if n_gaps:
        text += f". It is zero at {n_gaps:,} of them, which count as not measured"
    return f"{text}."


def response_warnings(scenario: Scenario) -> Iterator[Notice]:
    """Warn of a response that may be misread, has gaps, or interpolates poorly in the waveform's band."""
    response = scenario.channel.response
    if response is None:
        return
    if response.may_be_s_matrix:
        yield Notice(
            "The response's array looks like an S-matrix, but was read as 2 antennas by 2 elements. "
            f"If it holds S-parameters, {CHOOSE_PORTS}; if not, give it all four axes.",
            "model",
            code="response-like-s-matrix",
        )
    numerology = scenario.resolved_waveform().numerology
    fits = scenario.response_on_bins().fits
    if scenario.link == "uplink":
        fits += scenario.response_on_bins(uplink=True).fits
    yield from _of_gaps(response.offsets_hz(scenario.channel.carrier_hz), fits, numerology)
    edge_hz = band_edge_hz(numerology)
    if _is_coarse(fits, edge_hz):
        yield Notice(_coarse_text(fits, edge_hz, "the band"), "model", code="coarse-response")
    elif _is_noisy(fits):
        yield Notice(_noisy_text(fits, "the band"), "model", code="noisy-response")


def recording_warnings(scenario: Scenario, offsets_hz: Floats, shares: Floats) -> Iterator[Notice]:
    """Warn where the downlink's response is unknown or poor for a signal that may pass the waveform's band.

    The signal has these shares of its power at these offsets from the carrier.
    """
    response = scenario.channel.response
    assert response is not None
    carrier_hz = scenario.channel.carrier_hz
    fits = scenario.response_on_bins().fits
    low_hz = max(fit.offsets_hz[0] for fit in fits)
    high_hz = min(fit.offsets_hz[-1] for fit in fits)
    share_beyond = shares[(offsets_hz < low_hz) | (offsets_hz > high_hz)].sum()
    if share_beyond > _NOTABLE_POWER:
        yield Notice(
            f"{100 * share_beyond:.0f} % of the recording's power lies beyond the measured response, "
            f"{span_text(carrier_hz + low_hz, carrier_hz + high_hz)}. That part gets the gain at the nearer "
            "end of the measurement.",
            "other",
            code="recording-beyond-response",
        )
    edge_hz = _occupied_edge_hz(offsets_hz, shares)
    numerology = scenario.resolved_waveform().numerology
    if edge_hz > band_edge_hz(numerology):
        fits = fit_band(response, carrier_hz, numerology, edge_hz)
        band = "the recording's band"
        if _is_coarse(fits, edge_hz):
            yield Notice(_coarse_text(fits, edge_hz, band), "other", code="coarse-response-for-recording")
        elif _is_noisy(fits):
            yield Notice(_noisy_text(fits, band), "other", code="noisy-response-for-recording")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}s" if count > 1 else f"{count} {noun}"


def _of_gaps(offsets_hz: Floats, fits: Sequence[SweepFit], numerology: Numerology) -> Iterator[Notice]:
    """A fit leaves out the points at which the response is zero. One is usual: the DC bin."""
    edge_hz = band_edge_hz(numerology)
    n_points = np.count_nonzero(abs(offsets_hz) <= edge_hz)
    n_measured = min(np.count_nonzero(abs(fit.offsets_hz) <= edge_hz) for fit in fits)
    n_gaps = n_points - n_measured
    is_covered = all(covers_band(fit.offsets_hz, numerology) for fit in fits)
    if n_gaps > max(_NOTABLE_GAPS * n_points, 1) or not is_covered:
        on_edge = "" if is_covered else ", which do not reach the band's edge"
        yield Notice(
            f"The response is exactly zero at {n_gaps:,} of its {n_points:,} points in the band. These are "
            f"taken as not measured, and filled in from their neighbours{on_edge}. For a true null, write a "
            "tiny gain.",
            "model",
            code="response-gaps",
        )


def _occupied_edge_hz(offsets_hz: Floats, shares: Floats) -> float:
    """Return the least distance from the carrier within which 99 % of the power lies."""
    outward = np.argsort(abs(offsets_hz))
    is_enough = shares[outward].cumsum() >= 1 - _NOTABLE_POWER
    return float(abs(offsets_hz[outward][np.argmax(is_enough)]))


def _is_coarse(fits: Sequence[SweepFit], edge_hz: float) -> bool:
    """Whether any step of the sweep is wider than a quarter of the band, which spans ±`edge_hz`."""
    return max(fit.step_hz for fit in fits) > 2 * edge_hz / _MIN_STEPS


def _is_noisy(fits: Sequence[SweepFit]) -> bool:
    return bool(max(fit.error for fit in fits) > from_db(_NOTABLE_ERROR_DB))


def _coarse_text(fits: Sequence[SweepFit], edge_hz: float, band: str) -> str:
    step_hz = max(fit.step_hz for fit in fits)
    max_delay_ns = 0.5e9 / step_hz  # points Δf apart tell delays apart only within ±1 / (2 Δf)
    return (
        f"The response's sweep is coarse: its points are {step_hz / 1e6:.4g} MHz apart, in a band of "
        f"{2 * edge_hz / 1e6:.4g} MHz. {_error_text(fits, band)}, if no echo is more than "
        f"{max_delay_ns:.3g} ns late. Use more points."
    )


def _noisy_text(fits: Sequence[SweepFit], band: str) -> str:
    return (
        f"The response's sweep is noisy, or too coarse for this channel. {_error_text(fits, band)}. "
        "Use a narrower IF bandwidth, or more points."
    )


def _error_text(fits: Sequence[SweepFit], band: str) -> str:
    error = max(fit.error for fit in fits)
    level = f"about {to_db(error):.0f}" if error > from_db(_ERROR_FLOOR_DB) else f"below {_ERROR_FLOOR_DB}"
    return f"Its estimated error in {band} is {level} dB, relative to its power"
