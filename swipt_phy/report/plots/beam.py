"""The pattern of the base station's beams."""

import math

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.plan.training import Training
from swipt_phy.report.plots.drawing import legend_above, require, spread_picks
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.report.view.model import Beams

_MOST_BEAMS = 6
_FLOOR_DB = -40.0


def beam_pattern(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each transmit beam over azimuth, at its mobile's distance. 0 dB is a perfect beam."""
    scenario = require(result, AllocationResult).scenario
    if not scenario.has_geometry:
        raise InputError("result: its gains were measured, so it has no geometry to draw a beam from")
    beams = Beams(scenario)
    kept, floors = _training_shares(result)

    def decibels(amplitudes: Complexes, mobiles: int | slice) -> Floats:
        gains = floors[mobiles] + (kept - floors)[mobiles] * squared(amplitudes)
        return np.asarray(10 * np.log10(np.maximum(gains, 1e-12)))

    own_db = decibels(beams.own_amplitudes, slice(None))
    shown = _shown_beams(result)
    for colour, mobile in zip(COLOURS, shown, strict=False):
        axis_deg, amplitudes = beams.azimuth_cut(mobile)
        ax.plot(axis_deg, decibels(amplitudes, mobile), color=colour, lw=0.8, label=f"mobile {mobile}")
        ax.plot(beams.azimuths_deg[mobile], own_db[mobile], "o", color=colour, ms=4.5, zorder=3)
    if others := sorted(set(range(scenario.n_mobiles)) - set(shown)):
        size = 4.5 if len(others) < 20 else 1.5
        places_deg = beams.azimuths_deg[others]
        ax.plot(places_deg, own_db[others], "o", color=GREY, mfc="none", ms=size, label="other mobiles")
    ax.set_xlim(-90, 90)
    ax.set_xticks(range(-90, 91, 30))
    ax.set_ylim(max(min(_FLOOR_DB, own_db.min() - 3), 2 * _FLOOR_DB), 2.5)
    ax.set_xlabel("Azimuth (degrees from broadside)")
    ax.set_ylabel("Relative gain (dB)")
    legend_above(ax)
    return ax


def _shown_beams(result: AllocationResult) -> list[int]:
    """Return a few of the mobiles whose beams carry power, or of all if none does."""
    powered = {s.mobile for s in result.subchannels if s.downlink_power_w or s.tone_power_w}
    return spread_picks(sorted(powered or range(len(result.mobiles))), _MOST_BEAMS)


def _training_shares(result: AllocationResult) -> tuple[Floats, Floats]:
    """Return the gain that each beam keeps toward its mobile, and its mean gain in the perfect beam's nulls.

    The estimate's error favours no direction, so what a trained beam misses spreads over the other M - 1.
    """
    scenario = result.scenario
    n_elements = math.prod(scenario.array_shape) // (2 if scenario.is_full_duplex else 1)
    if scenario.impairments.beam != "trained" or n_elements < 2:
        return np.ones(scenario.n_mobiles), np.zeros(scenario.n_mobiles)
    if isinstance(result, RunResult):
        kept = np.array([mobile.beam_gain for mobile in result.mobiles])
    else:
        snrs = [0.0 if m.training_snr_db is None else from_db(m.training_snr_db) for m in result.mobiles]
        kept = Training(np.array(snrs), n_elements).gains
    return kept, (1 - kept) / (n_elements - 1)
