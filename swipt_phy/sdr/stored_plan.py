"""An export's scenario and plan, read back. Extension 1.0.0 holds no plan, so that is made again."""

from collections.abc import Mapping
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.channel import draw_channel
from swipt_phy.inputs import StrPath, shown
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.planning import make_plan
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.headroom import auto_headroom_keys
from swipt_phy.sdr.predictions import with_plan
from swipt_phy.sdr.reference import Reference, fields_of, metadata_path

_PLANNING_KEYS = (
    "policy", "coding", "rate", "tones.design", "run.symbols", "base_station.power_w",
    "mobile.circuit_power_w", "mobile.power_margin_db", "impairments.aware", "rectenna.aware",
    "mobile.roles", "mobile.always_on", "mobile.weights", "mobile.transmit_power_w", "channel.owners",
    "mobile.cancellation",
)  # fmt: skip


def stored_scenario(path: StrPath) -> Scenario:
    stored = fields_of(metadata_path(path)).get("scenario")
    if not isinstance(stored, Mapping):
        raise InputError(f"{shown(Path(path))}: holds no swipt:scenario; export it again")
    try:
        # It holds the headroom that the export was made with, even where that is the default.
        return load_scenario(stored, {"impairments.auto_headroom": False})
    except InputError as error:
        raise InputError(f"{shown(Path(path))}: swipt:scenario: {error}") from None


def scenario_to_play(
    reference: Reference, path: StrPath, source: ScenarioSource | None, overrides: Mapping[str, Any] | None
) -> tuple[Scenario, list[Notice]]:
    """Return the user's scenario, or else the export's, with what the export's plan fixes; and warnings."""
    scenario = load_scenario(stored_scenario(path) if source is None else source, overrides)
    stored = scenario  # if the export holds none
    with suppress(InputError):
        stored = stored_scenario(path)
        # Headroom is part of an aware export's plan, so it is not chosen anew.
        headroom_keys = auto_headroom_keys(scenario)
        if stored.impairments.aware and headroom_keys:
            headrooms = {key: getattr(stored.impairments, key) for key in headroom_keys}
            scenario = load_scenario(scenario, {"impairments": headrooms | {"auto_headroom": False}})
    changed = [key for key in _PLANNING_KEYS if attrgetter(key)(stored) != attrgetter(key)(scenario)]
    # Whether tones and data take turns decides how much of the array each has.
    is_time_divided = stored.divides_slot or reference.gap_samples > 0
    if is_time_divided != scenario.divides_slot:
        scenario = load_scenario(scenario, {"policy": "time-switching" if is_time_divided else "paper"})
    if not changed:
        return scenario, []
    warning = Notice(
        f"an export is played with the plan that it was made with, so changing {', '.join(changed)} does "
        "nothing; export again, or give --power-dbm or --split-ratio",
        code="export-keeps-its-plan",
    )
    return scenario, [warning]


def reference_with_plan(reference: Reference, path: StrPath) -> tuple[Reference, list[Notice]]:
    """Return the reference with its plan, and warnings. If it records none, its scenario is planned again."""
    if reference.split_ratios is not None:
        return reference, []
    scenario = stored_scenario(path)
    check_fit(scenario, reference, f"{shown(Path(path))}: swipt:scenario")
    channel = draw_channel(scenario)
    if reference.feeds_elements or not np.array_equal(reference.streams.owners, channel.owners):
        raise InputError(f"{shown(Path(path))}: holds no swipt:split_ratios; export it again")
    plan = make_plan(channel)
    planned_w = plan.design.powers_w if reference.has_data else plan.design.tones_w
    recorded_w = reference.powers_w
    if reference.direction == "uplink":  # a mobile's recording has its own streams only
        planned_w = np.where(recorded_w > 0, planned_w, 0.0)
    if np.allclose(planned_w, recorded_w, rtol=1e-6, atol=0):
        return with_plan(reference, plan), []

    # The powers are not the policy's, so they came from a user's allocation.
    if reference.direction == "downlink":
        allocation = Allocation(downlink_power_w=recorded_w)
    else:
        tones_w = plan.design.tones_w
        with suppress(InputError):
            tones_w = _tones_beside(Path(path), tones_w.size)
        allocation = Allocation(downlink_power_w=tones_w, uplink_power_w=recorded_w)
    warnings = []
    if reference.link == "downlink":
        warnings.append(
            Notice(
                "this export was made from a user's own allocation, and does not record its split ratios; "
                "each mobile is assumed to use the largest ratio that still powers its circuit",
                code="split-ratios-assumed",
            )
        )
    return with_plan(reference, make_plan(channel, allocation)), warnings


def _tones_beside(path: Path, n_subchannels: int) -> Floats:
    """Return the tones' powers from the base station's recording, in the folder of a mobile's."""
    tones_w = Reference.of(fields_of(path.with_name("tx.sigmf-meta"))).tone_powers_w
    if tones_w.size != n_subchannels:
        raise InputError("tx.sigmf-meta: is from another export")
    return tones_w


def check_fit(scenario: Scenario, reference: Reference, where: str) -> None:
    """Refuse a scenario in which the export's streams have no place."""
    for key, in_scenario, in_export in (
        ("link", scenario.link, reference.link),
        ("waveform", scenario.resolved_waveform().numerology, reference.waveform.numerology),
        ("channel.subchannels", scenario.channel.subchannels, reference.n_subchannels),
        ("users", scenario.n_mobiles, reference.n_mobiles),
    ):
        if in_scenario != in_export:
            raise InputError(
                f"{where}: {key} differs from the export's; use the export's value, or export again"
            )
