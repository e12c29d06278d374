"""Spectra of a run's stages and of a capture."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.mlab import psd

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import nearest, shown
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.drawing import kept_stages, legend_above, require, say
from swipt_phy.report.plots.style import COLOURS
from swipt_phy.report.view.model import frame_samples
from swipt_phy.sdr.results import ReceiveResult

_CAPTURE_BINS = 1024
_MOST_BINS = 2048
_FEWEST_SAMPLES = 16
_ROUNDING_DB = 130.0
_CLEAN_DEPTH_DB = 40.0
_SILENCE = 1e-40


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
        rate_hz, n_bins, offset_db = result.sample_rate_hz, _CAPTURE_BINS, 0.0
        traces = {"capture": result.excerpt}
        ax.set_ylabel("PSD (dBFS/Hz)")
    else:
        scenario = require(result, RunResult).scenario
        waveform, n_samples = scenario.resolved_waveform(), frame_samples(scenario)
        rate_hz, n_bins, offset_db = waveform.sample_rate_hz, min(2 * waveform.fft_size, _MOST_BINS), 30.0
        chosen = _usual_stages(result) if stages is None else _named_stages(result, stages)
        traces = {label: _middle(samples, n_samples) for label, samples in chosen.items()}
        ax.set_ylabel("PSD (dBm/Hz)")
    unit, unit_hz = ("MHz", 1e6) if rate_hz >= 2e6 else ("kHz", 1e3)
    ax.set_xlabel(f"Frequency from the carrier ({unit})")
    ax.set_xlim(-rate_hz / 2 / unit_hz, rate_hz / 2 / unit_hz)
    traces = {label: x for label, x in traces.items() if x.shape[-1] >= _FEWEST_SAMPLES and x.any()}
    lowest_db, highest_db = np.inf, -np.inf
    for index, (label, samples) in enumerate(traces.items()):
        frequencies_hz, densities = _density(samples, rate_hz, n_bins)
        levels_db = 10 * np.log10(densities + _SILENCE) + offset_db
        ax.plot(frequencies_hz / unit_hz, levels_db, color=COLOURS[index % len(COLOURS)], lw=0.8, label=label)
        lowest_db, highest_db = min(lowest_db, _floor_db(levels_db)), max(highest_db, levels_db.max())
    if not traces:
        say(ax, "No signal")
        return ax
    ax.set_ylim(min(lowest_db - 4, highest_db - 20), highest_db + 5)
    if isinstance(result, RunResult):
        legend_above(ax)
    return ax


def _floor_db(levels_db: Floats) -> float:
    """Return how far down a trace is worth showing. Between tones and their spurs is only rounding error."""
    lines_db = levels_db[levels_db > levels_db.max() - _ROUNDING_DB]
    if lines_db.size == levels_db.size:
        return float(levels_db.min())
    return float(min(levels_db.max() - _CLEAN_DEPTH_DB, np.median(lines_db)))


def _density(samples: Samples, rate_hz: float, n_bins: int) -> tuple[Floats, Floats]:
    """Return Welch's estimate in power per hertz. (..., n_samples) -> (n_bins,)."""
    n_bins = min(n_bins, samples.shape[-1])
    # The periodic Hann window confines a tone on a bin to three bins.
    window = np.hanning(n_bins + 1)[:-1]
    estimates = [
        psd(row.astype(np.complex128), n_bins, rate_hz, window=window, noverlap=n_bins // 2, sides="twosided")
        for row in np.atleast_2d(samples)
    ]
    return np.asarray(estimates[0][1]), np.array([densities for densities, _ in estimates]).mean(axis=0)


def _middle(samples: Samples, n_samples: int) -> Samples:
    """Drop the silence on both sides of a frame, which would lower its density."""
    start = max(samples.shape[-1] - n_samples, 0) // 2
    return samples[..., start : start + n_samples]


def _named_stages(result: RunResult, names: Sequence[str]) -> dict[str, Samples]:
    kept, chosen = kept_stages(result), {}
    signals = [name for name in kept if not name.startswith("stream")]
    for name in [names] if isinstance(names, str) else names:
        if name not in signals:
            guess = nearest(str(name), signals)
            hint = f"did you mean {guess}?" if guess else "see the result's `stages`"
            raise InputError(f"stages: {shown(name)} is not a signal of this run; {hint}")
        chosen[name] = kept[name]
    return chosen


def _usual_stages(result: RunResult) -> dict[str, Samples]:
    kept = dict(kept_stages(result))
    mobile = next((s.mobile for s in result.subchannels if s.measured_snr_db is not None), 0)
    # Only in an uplink do mobiles send, and the base station's beams receive.
    if sent := [kept[name] for m in range(len(result.mobiles)) if (name := f"mobile{m}/transmit") in kept]:
        kept["transmit"] = np.sum(sent, axis=0)
    elif layers := [samples for name, samples in kept.items() if re.fullmatch(r"transmit\d*", name)]:
        # Streams on one sub-channel add in power, and a trace's rows are averaged.
        kept["transmit"] = np.vstack(layers) * len(layers) ** 0.5
    is_uplink = result.scenario.link == "uplink"
    labels = {
        "transmit": "uplink data sent" if is_uplink else "data sent",
        "tones/transmit": "power tones sent",
        f"mobile{mobile}/antennas": f"antenna, mobile {mobile}",
        f"mobile{mobile}/receiver": f"receiver, mobile {mobile}",
        f"beam{mobile}/receiver": f"receiver, beam {mobile}",
    }
    if is_uplink and f"beam{mobile}/receiver" not in kept:
        labels[f"tones/mobile{mobile}/antennas"] = f"antenna, mobile {mobile}"
    return {label: kept[name] for name, label in labels.items() if name in kept}
