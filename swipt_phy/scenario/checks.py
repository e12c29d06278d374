"""Refuse keys that are each valid, but cannot be simulated rightly together.

`Scenario` calls these while it fills in its defaults. A rule within one table is with that table.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ELEMENTS, MAX_SHARING_MOBILES
from swipt_phy.scenario.gains_file import MAX_TOTAL_GAIN
from swipt_phy.scenario.geometry import check_geometry, placing_key
from swipt_phy.scenario.mobiles import feature_beyond_paper, has_gain_list, has_gain_table, per_mobile
from swipt_phy.scenario.response.record import Reading, Response
from swipt_phy.scenario.sections import ChannelSettings

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario


def check_resolved(scenario: Scenario) -> None:
    """Check a scenario whose defaults and derived values are all filled in."""
    check_element_count(scenario.n_elements, "aperture_m2" if scenario.n_sites == 1 else "positions_m")
    _check_sites(scenario)
    if scenario.channel.profile != "paper" and scenario.has_measured_gains:
        raise InputError(
            "channel.profile: measured gains replace the channel model; remove the profile or the gains"
        )
    _check_offset_lists(scenario)
    _check_sharing(scenario)
    _check_gain_table(scenario)
    _check_array_scatterers(scenario)
    _check_storage(scenario)
    if scenario.has_geometry:
        check_geometry(scenario)


def check_files_were_read(channel: ChannelSettings) -> None:
    for key in ("gains_file", "response_file"):
        if getattr(channel, key) is not None:
            raise InputError(f"channel.{key}: only load_scenario reads files; make the scenario with it")
    if channel.snapshots and channel.snapshots.held != channel.draw:
        raise InputError("channel.draw: only load_scenario reads another snapshot; make the scenario with it")
    for key in Reading.model_fields:
        if getattr(channel, key) is not None:
            raise InputError(
                f"channel.{key}: says how to read a response file, but there is none; name it in "
                "channel.response_file"
            )


def check_element_count(n_elements: int, key: str) -> None:
    if n_elements > MAX_ELEMENTS:
        raise InputError(f"base_station.{key}: gives {n_elements} elements; the limit is {MAX_ELEMENTS}")


def check_beside_response(scenario: Scenario, response: Response) -> None:
    """Refuse the keys that contradict a measured response, or need the geometry that it lacks."""
    impairments = scenario.impairments
    replaced = "the measured response replaces it; keep one of the two"
    no_geometry = (
        "a measured response has no geometry, and its beams are formed from the response itself; leave the "
        "key out"
    )
    if scenario.has_measured_gains:
        raise InputError(f"channel.downlink_gains: {replaced}")
    if scenario.channel.profile != "paper":
        raise InputError(f"channel.profile: {replaced}")
    if impairments.echo_delays_s:
        raise InputError(
            "impairments.echo_delays_s: a measured response has its own echoes; leave the key out"
        )
    if impairments.beam != "spherical":
        raise InputError(f"impairments.beam: {no_geometry}")
    if impairments.pointing_error_deg:
        raise InputError(f"impairments.pointing_error_deg: {no_geometry}")
    if scenario.mobile.antennas != response.n_antennas:
        raise InputError(
            f"mobile.antennas: is {scenario.mobile.antennas}, but the response has {response.n_antennas}; "
            "leave the key out"
        )


def _check_sites(scenario: Scenario) -> None:
    """Refuse what does not follow from a channel between every site's elements and the mobiles."""
    n_sites = scenario.n_sites
    n_facings = len(scenario.base_station.facing_deg)
    if n_facings not in (1, n_sites):
        raise InputError(
            f"base_station.facing_deg: has {n_facings} values for {n_sites} site(s); give one, or one for "
            "each of base_station.positions_m"
        )
    if n_sites == 1:
        return
    impairments = scenario.impairments
    response = scenario.channel.response
    if response and response.n_elements % n_sites:
        raise InputError(
            f"base_station.positions_m: the response's {response.n_elements} element(s) cannot be shared "
            f"evenly among {n_sites} sites"
        )
    if scenario.has_measured_gains:
        raise InputError(
            "base_station.positions_m: measured gains are those of one transmitter; for several sites, give "
            "a complex channel.response"
        )
    if scenario.is_full_duplex:
        raise InputError(
            "link: with several sites, the leak of one's tones into another's receiver is not modelled; let "
            'tones and uplink data take turns, with policy = "time-switching"'
        )
    if impairments.beam != "spherical" or impairments.pointing_error_deg:
        raise InputError(
            "impairments.beam: several sites form their beams from the channel itself; leave out "
            "impairments.beam and impairments.pointing_error_deg"
        )
    if impairments.echo_delays_s:
        raise InputError(
            "impairments.echo_delays_s: each of several sites has echoes of its own; set channel.profile"
        )


def _check_offset_lists(scenario: Scenario) -> None:
    for key in ("mobile_cfo_hz", "mobile_delay_s"):
        count = len(getattr(scenario.impairments, key))
        if count not in (0, 1, scenario.n_mobiles):
            raise InputError(
                f"impairments.{key}: has {count} values, but {placing_key(scenario)} has {scenario.n_mobiles}"
            )


def _check_sharing(scenario: Scenario) -> None:
    n_mobiles = scenario.n_mobiles
    if n_mobiles > MAX_SHARING_MOBILES:
        feature = feature_beyond_paper(scenario)
        if feature:
            raise InputError(
                f"{placing_key(scenario)}: a link with {feature} takes up to {MAX_SHARING_MOBILES} mobiles"
            )
    owns_in_order = scenario.channel.owners in (None, tuple(range(n_mobiles)))
    if has_gain_list(scenario) and n_mobiles > 1 and not owns_in_order:
        raise InputError(
            "channel.owners: a list of gains ties each mobile to its own sub-channel; "
            "give channel.downlink_gains a row for each mobile"
        )


def _check_gain_table(scenario: Scenario) -> None:
    """A table stands for one transmit antenna, so the mobiles together cannot receive more than it sends."""
    if not has_gain_table(scenario):
        return
    total_gain = np.sum(np.array(scenario.channel.downlink_gains), axis=0).max()
    if total_gain > MAX_TOTAL_GAIN:
        raise InputError(
            f"channel.downlink_gains: a sub-channel's gains add up to {total_gain:.4g} over the mobiles, "
            "which creates energy; give linear power gains whose sum is at most 1"
        )


def _check_array_scatterers(scenario: Scenario) -> None:
    impairments = scenario.impairments
    has_beam_error = impairments.beam != "spherical" or impairments.pointing_error_deg
    if scenario.channel.scatterers == "array" and scenario.has_geometry and has_beam_error:
        raise InputError(
            'impairments.beam: with channel.scatterers = "array", beams are formed from the channel '
            "itself; leave out impairments.beam and impairments.pointing_error_deg"
        )


def _check_storage(scenario: Scenario) -> None:
    if not scenario.storage.model_fields_set:
        return
    on_v = per_mobile(scenario, "storage.on_v")
    off_v = per_mobile(scenario, "storage.off_v")
    max_v = per_mobile(scenario, "storage.max_v")
    start_v = per_mobile(scenario, "storage.start_v")
    if not (off_v < on_v).all():
        raise InputError("storage.off_v: must be below storage.on_v")
    if not (np.maximum(on_v, start_v) <= max_v).all():
        raise InputError("storage.max_v: must be at least storage.on_v and storage.start_v")
