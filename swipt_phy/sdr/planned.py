"""What an export says of its plan. One of extension 1.0.0 says too little, so its plan is made again."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from swipt_phy.arrays import Floats, squared
from swipt_phy.channel import draw_channel
from swipt_phy.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.plan.combining import data_weights, tone_weights
from swipt_phy.plan.costs.pilots import channel_error
from swipt_phy.plan.planning import Allocation, Plan, make_plan
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.sdr.reference import Reference, fields_of, metadata_path
from swipt_phy.units import finite_db, from_db

_ANY_SNR = 100.0  # stands in for that of a stream that is off


def with_plan(reference: Reference, plan: Plan, dac_known: float = 0.0) -> Reference:
    """Return the reference with the plan's SNRs, gains, split ratios and leaking tones.

    `dac_known` is the share of the loop on which the ceilings of the planned DAC were measured.
    """
    if reference.has_data:
        # A short loop has few peaks, so its DAC clips much more or less than the plan's does on average.
        noises = 1 - dac_known * plan.forecast.dac_shares + dac_known * plan.snrs / _ceilings(reference)
        snrs, signals_w = plan.snrs * (1 + _estimate_errors(plan)) / noises, _stream_signals_w(plan)
    else:
        signals_w, noises_w = _tones_and_noise_w(plan)
        snrs = signals_w / noises_w
    # A sounding's relative gains make the strongest 1, and predict no level.
    is_relative = math.isclose(plan.channel.downlink_gains.max(), 1, rel_tol=1e-5)
    subchannels = list(reference.subchannels)
    for k in np.flatnonzero(reference.powers_w * snrs):
        gain_db = None if is_relative else finite_db(signals_w[k] / reference.powers_w[k])
        update = {"predicted_snr_db": finite_db(snrs[k]), "predicted_gain_db": gain_db}
        subchannels[k] = subchannels[k].model_copy(update=update)
    is_uplink = reference.link == "uplink"
    return reference.model_copy(
        update={
            "subchannels": tuple(subchannels),
            "split_ratios": () if is_uplink else tuple(plan.allocations.split_ratio[0].tolist()),
            "leak_powers_w": tuple(plan.tone_powers_w.tolist()) if reference.direction == "uplink" else (),
        }
    )


def _ceilings(reference: Reference) -> Floats:
    return np.array([from_db(part.dac_ceiling_db or math.inf) for part in reference.subchannels])


def _estimate_errors(plan: Plan) -> Floats | float:
    """Return the planned error of the channel estimate over the other noise. `receive` leaves it out."""
    scenario, responses = plan.scenario, plan.channel.responses
    if not (scenario.plans_for_parts and plan.channel.parts.uses_pilots):
        return 0.0
    layout, owners, is_uplink = responses.layout, responses.owners, responses.is_uplink
    gains = responses.combined(data_weights(scenario, responses, plan.data_powers_w), uplink=is_uplink)
    own = (gains * responses.echo_responses)[owners[:, None], layout.subcarriers]
    centre = responses.echoes[0].span_samples / 2 if is_uplink else None
    return channel_error(layout, own, np.where(plan.snrs > 0, plan.snrs, _ANY_SNR), owners, centre)[0]


def _stream_signals_w(plan: Plan) -> Floats:
    """Return each stream's power at the input of its receiver."""
    channel, signals_w = plan.channel, plan.forecast.signals_w
    if signals_w is None:
        gains = channel.downlink_gains if channel.uplink_gains is None else channel.uplink_gains
        signals_w = plan.data_powers_w * gains[0]
    splits = 1.0 if plan.scenario.link == "uplink" else plan.allocations.split_ratio[0][channel.owners]
    return np.asarray(signals_w * splits)


def _tones_and_noise_w(plan: Plan) -> tuple[Floats, Floats]:
    """Return each tone and its sub-channel's noise, for a radio that stands in for its mobile's rectenna."""
    scenario, responses, parts = plan.scenario, plan.channel.responses, plan.channel.parts
    layout, owners, powers_w = responses.layout, responses.owners, plan.tone_powers_w
    gains = responses.combined(tone_weights(scenario, responses, powers_w), uplink=False)
    noises_w = np.full(owners.size, responses.noise_w)
    if not scenario.plans_for_parts:
        return powers_w * squared(gains[owners, layout.tone_subcarriers]), noises_w
    tones_w = powers_w * squared((gains * responses.echo_responses)[owners, layout.tone_subcarriers])
    inputs_w = plan.allocations.rf_input_w[0][owners]
    tones_w *= inputs_w / np.maximum(np.bincount(owners, tones_w)[owners], 1e-300)
    # An ADC adds Δ²/12 on each rail.
    rounding = from_db(parts.adc_headroom_db) / (3 * 4**parts.adc_bits) if parts.adc_bits else 0.0
    return tones_w, noises_w + rounding * inputs_w / layout.sample_noise_w(1.0)


def stored_scenario(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    stored = fields_of(metadata_path(path)).get("scenario")
    if not isinstance(stored, Mapping):
        raise InputError(f"{shown(Path(path))}: holds no swipt:scenario; export it again")
    try:
        scenario = load_scenario(stored)
    except InputError as error:
        raise InputError(f"{shown(Path(path))}: swipt:scenario: {error}") from None
    return load_scenario(scenario, overrides) if overrides else scenario


def planned(reference: Reference, path: str | os.PathLike[str]) -> tuple[Reference, list[str]]:
    """Return the reference with its plan, and warnings."""
    if reference.split_ratios is not None:
        return reference, []
    scenario = stored_scenario(path)
    check_fit(scenario, reference, f"{shown(Path(path))}: swipt:scenario")
    channel = draw_channel(scenario)
    plan, is_sent = make_plan(channel), reference.powers_w > 0
    powers_w = plan.data_powers_w if reference.has_data else plan.tone_powers_w
    # A mobile's recording has its own streams only.
    shared = is_sent if reference.direction == "uplink" else slice(None)
    if np.allclose(powers_w[shared], reference.powers_w[shared], rtol=1e-6, atol=0):
        return with_plan(reference, plan), []
    if reference.direction == "downlink":
        own = Allocation(downlink_power_w=reference.powers_w)
    else:
        tones_w = plan.tone_powers_w
        with suppress(InputError):
            tones_w = _tones_beside(Path(path), tones_w.size)
        own = Allocation(downlink_power_w=tones_w, uplink_power_w=reference.powers_w)
    warning = (
        "this export has powers of its own and does not record its split ratios; "
        "each mobile is taken to use the largest that powers it"
    )
    is_split = reference.link == "downlink"
    return with_plan(reference, make_plan(channel, own)), [warning] if is_split else []


def _tones_beside(path: Path, n_subchannels: int) -> Floats:
    tones_w = Reference.of(fields_of(path.with_name("tx.sigmf-meta"))).tone_powers_w
    if tones_w.size != n_subchannels:
        raise InputError("tx.sigmf-meta: is from another export")
    return tones_w


def check_fit(scenario: Scenario, reference: Reference, where: str) -> None:
    """Refuse a scenario in which the export's streams have no place."""
    n_mobiles = len({part.mobile for part in reference.subchannels})
    for key, ours, theirs in (
        ("link", scenario.link, reference.link),
        ("waveform", scenario.resolved_waveform().numerology, reference.waveform.numerology),
        ("channel.subchannels", scenario.channel.subchannels, len(reference.subchannels)),
        ("users", scenario.n_mobiles, n_mobiles),
    ):
        if ours != theirs:
            raise InputError(f"{where}: {key} differs from the export's; keep it, or export again")
