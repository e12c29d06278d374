"""How a scenario's response was read, and how far to trust it. All follows from the scenario alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db
from swipt_phy.rf.measured import Fit
from swipt_phy.scenario.response.record import CHOOSE_PORTS
from swipt_phy.scenario.response.subcarriers import band_edge_hz, covers_band, fit_band, span_text
from swipt_phy.scenario.scenario import Scenario
from swipt_phy.scenario.slips import likely_slips

_FEWEST_STEPS = 4  # across the band
_NOTABLE_ERROR_DB, _LEAST_ERROR_DB = -30, -60
_NOTABLE_GAPS = 0.05  # of the points in the band
_NOTABLE_POWER = 0.01  # of a recording's


def how_read(scenario: Scenario) -> str:
    """Return a sentence, or nothing if the scenario has no response."""
    if (response := scenario.channel.response) is None:
        return ""
    mobiles, antennas, elements = (
        f"{count:,} {noun}{'s' * (count > 1)}"
        for count, noun in zip(response.shape, ("mobile", "antenna", "element"), strict=False)
    )
    read_as = f"The response was read as {mobiles} with {antennas}, and {elements} at the base station"
    if response.is_flat:
        return f"{read_as}, the same at every frequency."
    carrier_hz, n_points = scenario.channel.carrier_hz, response.shape[-1]
    band = span_text(*carrier_hz + response.offsets_hz(carrier_hz)[[0, -1]])
    n_gaps = n_points - min(len(fit.offsets_hz) for fit in scenario.response_on_bins().fits)
    return (
        f"{read_as}, on {n_points:,} points from {band}"
        + (", the waveform's bins" if "waveform" in (response.follows or ()) else "")
        + (f". It is zero at {n_gaps:,} of them, which count as not measured." if n_gaps else ".")
    )


def of_response(scenario: Scenario) -> list[Notice]:
    """Every command asks this of its scenario, so the likely slips in its other input come along."""
    return [Notice(line, "model") for line in (*likely_slips(scenario), *_doubts(scenario))]


def _doubts(scenario: Scenario) -> Iterator[str]:
    if (response := scenario.channel.response) is None:
        return
    if response.may_be_s_matrix:
        yield (
            "The response's array looks like an S-matrix, but was read as 2 antennas by 2 elements. "
            f"If it holds S-parameters, {CHOOSE_PORTS}; if not, give it all four axes."
        )
    numerology = scenario.resolved_waveform().numerology
    directions = {False, scenario.link == "uplink"}
    fits = [fit for uplink in directions for fit in scenario.response_on_bins(uplink=uplink).fits]
    edge_hz = band_edge_hz(numerology)
    n_points = np.count_nonzero(abs(response.offsets_hz(scenario.channel.carrier_hz)) <= edge_hz)
    n_gaps = n_points - min(np.count_nonzero(abs(fit.offsets_hz) <= edge_hz) for fit in fits)
    is_covered = all(covers_band(fit.offsets_hz, numerology) for fit in fits)
    if n_gaps > max(_NOTABLE_GAPS * n_points, 1) or not is_covered:
        yield (
            f"The response is exactly zero at {n_gaps:,} of its {n_points:,} points in the band. These are "
            "taken as not measured, and filled in from their neighbours"
            + ("" if is_covered else ", which do not reach the band's edge")
            + ". For a true null, write a tiny gain."
        )
    yield from _of_fits(fits, edge_hz, "the band")


def of_recording(scenario: Scenario, offsets_hz: Floats, shares: Floats) -> Iterator[str]:
    """Doubt the downlink for a signal with these shares of its power, which may pass the waveform's band."""
    response, carrier_hz = scenario.channel.response, scenario.channel.carrier_hz
    assert response is not None
    swept_hz = [fit.offsets_hz for fit in scenario.response_on_bins().fits]
    low_hz, high_hz = max(each[0] for each in swept_hz), min(each[-1] for each in swept_hz)
    if (beyond := shares[(offsets_hz < low_hz) | (offsets_hz > high_hz)].sum()) > _NOTABLE_POWER:
        yield (
            f"{100 * beyond:.0f} % of the recording's power lies beyond the measured response, "
            f"{span_text(carrier_hz + low_hz, carrier_hz + high_hz)}. That part gets the gain at the nearer "
            "end of the measurement."
        )
    order = np.argsort(abs(offsets_hz))
    edge_hz = float(abs(offsets_hz[order][np.argmax(shares[order].cumsum() >= 1 - _NOTABLE_POWER)]))
    numerology = scenario.resolved_waveform().numerology
    if edge_hz > band_edge_hz(numerology):
        fits = fit_band(response, carrier_hz, numerology, edge_hz)
        yield from _of_fits(fits, edge_hz, "the recording's band")


def _of_fits(fits: Sequence[Fit], edge_hz: float, band: str) -> Iterator[str]:
    step_hz, error = max(fit.step_hz for fit in fits), max(fit.error for fit in fits)
    size = f"about {to_db(error):.0f}" if error > from_db(_LEAST_ERROR_DB) else f"below {_LEAST_ERROR_DB}"
    estimate = f"Its estimated error in {band} is {size} dB, relative to its power"
    if step_hz > 2 * edge_hz / _FEWEST_STEPS:
        yield (
            f"The response's sweep is coarse: its points are {step_hz / 1e6:.4g} MHz apart, in a band of "
            f"{2 * edge_hz / 1e6:.4g} MHz. {estimate}, if no echo is more than {0.5e9 / step_hz:.3g} ns "
            "late. Use more points."
        )
    elif error > from_db(_NOTABLE_ERROR_DB):
        yield (
            f"The response's sweep is noisy, or too coarse for this channel. {estimate}. "
            "Use a narrower IF bandwidth, or more points."
        )
