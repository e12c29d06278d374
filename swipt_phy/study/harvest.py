"""Rectennas without a link: any samples through one, and the tones that suit it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from pydantic import Field

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W, MAX_SUBCHANNELS
from swipt_phy.base.notices import Notice
from swipt_phy.base.records import Record
from swipt_phy.base.units import watts
from swipt_phy.inputs import Settings, resolve_path, shown
from swipt_phy.link.warnings import of_diode
from swipt_phy.rf.multisine import ToneDesign, TonePath
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING
from swipt_phy.scenario.rectenna import (
    CIRCUITS,
    DEFAULT_CARRIER_HZ,
    RectennaSection,
    RectennaSettings,
    inline_curve,
)

RectennaSource = str | Mapping[str, Any] | RectennaSettings

# An envelope counts as a steady tone if its power's standard deviation is at most this share of the mean.
_STEADY_SPREAD = 0.1
_MAX_AMPLITUDE = math.sqrt(MAX_POWER_W)


@dataclass(frozen=True, kw_only=True)
class HarvestResult(Record):
    """What `harvest` returns: what a rectenna took in and gave out. See docs/guide/rectennas.md.

    Attributes:
        rf_input_w: the mean RF input, in W.
        dc_w: the mean DC output, in W.
        warnings: where the model does not suit the samples.

    Example:
        >>> result = sp.harvest(np.full(64, 0.1), 1e6, "ideal")
        >>> print(f"{result.rf_input_w:.3f} W in, {result.dc_w:.3f} W out")
        0.010 W in, 0.010 W out
    """

    rf_input_w: float
    dc_w: float
    warnings: tuple[str, ...] = ()


class _HarvestArguments(Settings):
    sample_rate_hz: float = Field(ge=1e-3, le=1e15)
    carrier_hz: float = Field(ge=1e3, le=1e15)


class _ToneArguments(Settings):
    power_w: float = Field(ge=0, le=MAX_POWER_W)
    design: ToneDesign
    spacing_hz: float = Field(ge=1e-3, le=1e15)
    carrier_hz: float = Field(ge=1e3, le=1e15)


def harvest(
    samples: npt.ArrayLike,
    sample_rate_hz: float,
    rectenna: RectennaSource,
    *,
    carrier_hz: float = DEFAULT_CARRIER_HZ,
) -> HarvestResult:
    """Return the mean RF input and DC output once `samples`, repeated, have settled in the rectenna.

    Args:
        samples: a band-limited complex envelope in √W, (n_samples,).
        sample_rate_hz: their rate, in Hz.
        rectenna: a model's name, such as "linear" or "diode", or a scenario's `[rectenna]` section.
        carrier_hz: the carrier's frequency, in Hz.

    Returns:
        A `HarvestResult`, with `rf_input_w` and `dc_w` in W.

    Example:
        >>> tone = np.full(64, np.sqrt(1e-3))  # 1 mW
        >>> result = sp.harvest(tone, 1e6, {"model": "linear", "efficiency": 0.4})
        >>> print(f"{result.dc_w * 1e3:.2f} mW")
        0.40 mW
    """
    given = _HarvestArguments.parse({"sample_rate_hz": sample_rate_hz, "carrier_hz": carrier_hz})
    settings = _rectenna_settings(rectenna, given.carrier_hz)
    model = settings.build(given.carrier_hz)
    envelope = _checked_vector("samples", samples)
    powers_w = np.asarray(abs(envelope) ** 2, np.float64)
    input_w = float(powers_w.mean())
    warnings = list(of_diode(settings, given.carrier_hz, input_w))
    if model.needs_samples:
        dc_w = model.harvest_w(_interpolated(envelope), ENVELOPE_OVERSAMPLING * given.sample_rate_hz)
    else:
        dc_w = model.output_w(input_w)
        warnings += _of_varying_envelope(settings, powers_w)
    warnings += _of_other_carrier(settings, given.carrier_hz)
    return HarvestResult(rf_input_w=input_w, dc_w=dc_w, warnings=tuple(warnings))


def design_tones(
    channel: npt.ArrayLike,
    power_w: float,
    design: ToneDesign = "optimal",
    rectenna: RectennaSource | None = None,
    spacing_hz: float = 1e6,
    *,
    carrier_hz: float = DEFAULT_CARRIER_HZ,
) -> Complexes:
    """Design a multisine: evenly spaced tones that arrive in phase.

    Args:
        channel: each tone's complex amplitude gain, (n_tones,).
        power_w: the transmit budget, in W.
        design: "paper" (the strongest tone alone), "uniform", "matched" (amplitudes as |h|), "smf" (as |h|³)
            or "optimal".
        rectenna: as in `harvest`. "optimal" maximises its DC output or, without one, the Taylor model's z_dc.
        spacing_hz: between neighbouring tones, in Hz.
        carrier_hz: the carrier's frequency, in Hz.

    Returns:
        The complex amplitudes to send, in √W, (n_tones,).

    Example:
        >>> amplitudes = sp.design_tones([0.01, 0.02j], 1.0, "matched")
        >>> (abs(amplitudes) ** 2).round(3).tolist()
        [0.2, 0.8]
    """
    given = _ToneArguments.parse(
        {"power_w": power_w, "design": design, "spacing_hz": spacing_hz, "carrier_hz": carrier_hz}
    )
    gains = _checked_vector("channel", channel)
    if gains.size > MAX_SUBCHANNELS:
        raise InputError(f"channel: has {gains.size} tones; the limit is {MAX_SUBCHANNELS}")
    if given.power_w * abs(gains).max() ** 2 > MAX_POWER_W:
        raise InputError(
            f"channel: with power_w, these gains would deliver more than the limit of {watts(MAX_POWER_W)}; "
            "give linear amplitude gains"
        )
    model = (
        None if rectenna is None else _rectenna_settings(rectenna, given.carrier_hz).build(given.carrier_hz)
    )
    span_hz = (gains.size - 1) * given.spacing_hz
    if model is not None and model.needs_samples and span_hz > given.carrier_hz / 2:
        raise InputError(
            f"spacing_hz: {gains.size} tones {given.spacing_hz:g} Hz apart span more than half the carrier "
            f"of {given.carrier_hz:g} Hz, which the diode model does not cover; use fewer tones or a "
            "smaller spacing"
        )
    path = TonePath(channel=gains, spacing_hz=given.spacing_hz, rectenna=model)
    return path.design(given.design, given.power_w)


def _of_varying_envelope(settings: RectennaSettings, powers_w: Floats) -> Iterator[Notice]:
    """For a model that sees only the mean power. That is exact if it is linear, or the power is steady."""
    is_linear = settings.model in ("ideal", "linear")
    if not is_linear and powers_w.std() > _STEADY_SPREAD * powers_w.mean():
        yield Notice(
            f"The envelope varies, but the {settings.model} model sees only its mean power. "
            "The diode model follows the waveform.",
            "model",
            code="varying-envelope",
        )


def _of_other_carrier(settings: RectennaSettings, carrier_hz: float) -> Iterator[Notice]:
    """Warn if the efficiency curve in use is not the one measured nearest to this carrier."""
    if not settings.curves:
        return
    nearest = min(settings.curves, key=lambda curve: abs(curve.frequency_hz - carrier_hz))
    if (nearest.input_w, nearest.efficiency) != (settings.curve_input_w, settings.curve_efficiency):
        yield Notice(
            "This efficiency curve was chosen for its scenario's carrier, not for carrier_hz = "
            f"{carrier_hz:g}. Pass that carrier, or change the scenario's channel.carrier_hz.",
            "model",
            code="curve-of-other-carrier",
        )


def _rectenna_settings(rectenna: RectennaSource, carrier_hz: float) -> RectennaSettings:
    if not isinstance(rectenna, str | Mapping | RectennaSettings):
        raise InputError(f"rectenna: must be a model's name or a mapping of its keys, not {shown(rectenna)}")
    if isinstance(rectenna, str) and rectenna in CIRCUITS:
        raise InputError(
            f'rectenna: {rectenna} is a circuit; write {{"model": "diode", "diode": "{rectenna}"}}'
        )
    section = {"model": rectenna} if isinstance(rectenna, str) else rectenna
    if isinstance(section, Mapping):
        curve_file = section.get("curve_file")
        if isinstance(curve_file, str | Path):
            section = inline_curve({**section, "curve_file": resolve_path(curve_file)}, carrier_hz)
    return RectennaSection.parse({"rectenna": section}).rectenna


def _checked_vector(name: str, values: npt.ArrayLike) -> Complexes:
    """Return the argument `name` as one row of finite complex amplitudes, or refuse it."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: must be one row of numbers") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name}: must be real or complex numbers, not {array.dtype.name}")
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name}: must be one row of one or more numbers, but has the shape {array.shape}")
    vector = array.astype(np.complex128)
    # Written so that NaN fails too.
    invalid = np.flatnonzero(~(abs(vector) <= _MAX_AMPLITUDE))
    if invalid.size:
        raise InputError(
            f"{name}: must be finite and at most {_MAX_AMPLITUDE:g} in magnitude, "
            f"but is {array[invalid[0]]} at index {invalid[0]}"
        )
    return vector


def _interpolated(envelope: Complexes) -> Samples:
    """Return the periodic envelope at the rate at which a diode sees the peaks between samples.

    This is band-limited interpolation: zeros go between the spectrum's positive and negative frequencies.
    """
    # Unlike scipy.signal.resample, this keeps the bin at half the sample rate whole, and so its power.
    spectrum = np.fft.fft(envelope, norm="forward").astype(np.complex64)
    zeros = np.zeros((ENVELOPE_OVERSAMPLING - 1) * envelope.size, np.complex64)
    positive, negative = np.split(spectrum, [(envelope.size + 1) // 2])
    padded = np.concatenate([positive, zeros, negative])
    return np.asarray(np.fft.ifft(padded, norm="forward"), np.complex64)
