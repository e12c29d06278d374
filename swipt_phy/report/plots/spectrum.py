"""Spectra of a run's stages and of a capture."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import nearest, shown
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.drawing import explain_empty, kept_stages, legend_above, require
from swipt_phy.report.plots.style import COLOURS
from swipt_phy.report.view.model import frame_samples
from swipt_phy.sdr.results import ReceiveResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPTURE_BINS = 1024
_MOST_RUN_BINS = 2048
_FEWEST_SAMPLES = 16  # of a trace that is drawn
_DBM_OVER_DBW = 30.0
_ROUNDING_DEPTH_DB = 130.0  # so far below a trace's peak, single precision holds only rounding error
_TONES_DEPTH_DB = 40.0  # at least so much is shown below clean tones
_LEAST_DENSITY = 1e-40  # keeps an empty bin finite in decibels


def spectrum(ax: Axes, result: RunResult | ReceiveResult, stages: Sequence[str] | None = None) -> Axes:
    """Draw the power spectral density of a run's first frame, in dBm/Hz, or of a capture, in dBFS/Hz.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run(..., keep_samples=True)` or `receive`.
        stages: names from a run's `stages`; by default, what is sent and what one receiver sees.
            Antennas are averaged.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario, keep_samples=True)
        >>> ax = sp.plots.spectrum(Figure().subplots(), result)
    """
    if isinstance(result, ReceiveResult):
        if stages is not None:
            raise InputError("stages: only a run has stages; leave them out for a capture")
        ax.set_ylabel("PSD (dBFS/Hz)")
        _draw_spectra(ax, {"capture": result.excerpt}, result.sample_rate_hz, _CAPTURE_BINS, offset_db=0.0)
        return ax
    scenario = require(result, RunResult).scenario
    waveform = scenario.resolved_waveform()
    signals = _usual_stages(result) if stages is None else _named_stages(result, stages)
    frames = {label: _middle(samples, frame_samples(scenario)) for label, samples in signals.items()}
    n_bins = min(2 * waveform.fft_size, _MOST_RUN_BINS)
    ax.set_ylabel("PSD (dBm/Hz)")
    if _draw_spectra(ax, frames, waveform.sample_rate_hz, n_bins, offset_db=_DBM_OVER_DBW):
        legend_above(ax)
    return ax


def _draw_spectra(
    ax: Axes, signals: dict[str, Samples], sample_rate_hz: float, n_bins: int, offset_db: float
) -> bool:
    """Draw 10 log10(PSD) + `offset_db` of each signal that is not silent, and say whether there was any."""
    unit, unit_hz = ("MHz", 1e6) if sample_rate_hz >= 2e6 else ("kHz", 1e3)
    ax.set_xlabel(f"Frequency from the carrier ({unit})")
    ax.set_xlim(-sample_rate_hz / 2 / unit_hz, sample_rate_hz / 2 / unit_hz)
    traces_db: list[Floats] = []
    for label, samples in signals.items():
        if samples.shape[-1] < _FEWEST_SAMPLES or not samples.any():
            continue
        frequencies_hz, densities = _welch_psd(samples, sample_rate_hz, n_bins)
        levels_db = 10 * np.log10(densities + _LEAST_DENSITY) + offset_db
        colour = COLOURS[len(traces_db) % len(COLOURS)]
        ax.plot(frequencies_hz / unit_hz, levels_db, color=colour, lw=0.8, label=label)
        traces_db.append(levels_db)
    if not traces_db:
        explain_empty(ax, "No signal")
        return False
    lowest_db = min(_floor_db(levels_db) for levels_db in traces_db)
    highest_db = max(levels_db.max() for levels_db in traces_db)
    ax.set_ylim(min(lowest_db - 4, highest_db - 20), highest_db + 5)
    return True


def _floor_db(levels_db: Floats) -> float:
    """Return how far down a trace is worth showing. Between tones and their spurs is only rounding error."""
    true_levels_db = levels_db[levels_db > levels_db.max() - _ROUNDING_DEPTH_DB]
    if true_levels_db.size == levels_db.size:
        return float(levels_db.min())
    return float(min(levels_db.max() - _TONES_DEPTH_DB, np.median(true_levels_db)))


def _welch_psd(samples: Samples, sample_rate_hz: float, n_bins: int) -> tuple[Floats, Floats]:
    """Return frequencies, and Welch's estimate in power per hertz. (n_rows, n_samples) -> (n_bins,).

    Segments overlap by half, and the estimates of the rows (antennas) are averaged.
    """
    from matplotlib.mlab import psd

    n_bins = min(n_bins, samples.shape[-1])
    # The periodic Hann window confines a tone on a bin to three bins.
    window = np.hanning(n_bins + 1)[:-1]
    estimates = []
    for row in np.atleast_2d(samples).astype(np.complex128):
        densities, frequencies_hz = psd(
            row, n_bins, sample_rate_hz, window=window, noverlap=n_bins // 2, sides="twosided"
        )
        estimates.append(densities)
    return np.asarray(frequencies_hz), np.array(estimates).mean(axis=0)


def _middle(samples: Samples, n_samples: int) -> Samples:
    """Drop the silence on both sides of a frame, which would lower its density."""
    start = max(samples.shape[-1] - n_samples, 0) // 2
    return samples[..., start : start + n_samples]


def _named_stages(result: RunResult, names: Sequence[str]) -> dict[str, Samples]:
    stages = kept_stages(result)
    # The stages of streams hold QAM symbols, not samples.
    signal_names = [name for name in stages if not name.startswith("stream")]
    if isinstance(names, str):
        names = [names]
    signals = {}
    for name in names:
        if name not in signal_names:
            guess = nearest(str(name), signal_names)
            hint = f"did you mean {guess}?" if guess else "see the result's `stages`"
            raise InputError(f"stages: {shown(name)} is not a signal of this run; {hint}")
        signals[name] = stages[name]
    return signals


def _usual_stages(result: RunResult) -> dict[str, Samples]:
    """Return what is sent, and what arrives for the first mobile whose SNR was measured, by label."""
    stages = dict(kept_stages(result))
    # Only in an uplink do mobiles send, and the base station's beams receive.
    uplink_names = [f"mobile{m}/transmit" for m in range(len(result.mobiles))]
    uplink_signals = [stages[name] for name in uplink_names if name in stages]
    layers = [samples for name, samples in stages.items() if re.fullmatch(r"transmit\d*", name)]
    if uplink_signals:
        stages["transmit"] = np.sum(uplink_signals, axis=0)
    elif layers:
        # Streams on one sub-channel add in power. A trace's rows are averaged, which √n turns into a sum.
        stages["transmit"] = np.vstack(layers) * len(layers) ** 0.5

    mobile = next((stream.mobile for stream in result.subchannels if stream.measured_snr_db is not None), 0)
    is_uplink = result.scenario.link == "uplink"
    labels = {
        "transmit": "uplink data sent" if is_uplink else "data sent",
        "tones/transmit": "power tones sent",
        f"mobile{mobile}/antennas": f"antenna, mobile {mobile}",
        f"mobile{mobile}/receiver": f"receiver, mobile {mobile}",
        f"beam{mobile}/receiver": f"receiver, beam {mobile}",
    }
    if is_uplink and f"beam{mobile}/receiver" not in stages:
        labels[f"tones/mobile{mobile}/antennas"] = f"antenna, mobile {mobile}"
    return {label: stages[name] for name, label in labels.items() if name in stages}
