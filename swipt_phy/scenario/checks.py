"""Refuse keys that are each valid, but cannot be simulated rightly together.

`Scenario` calls these while it fills in its defaults. A rule within one table is with that table.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ELEMENTS, MAX_SHARING_MOBILES
from swipt_phy.scenario.mobiles import feature_beyond_paper, has_gain_list, has_gain_table, per_mobile
from swipt_phy.scenario.response.record import Reading, Response
from swipt_phy.scenario.sections import ChannelSettings, effective_area_m2

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario

_MAX_TOTAL_GAIN = 1 + 1e-9  # a lossless channel, with room for rounding


def check_resolved(scenario: Scenario) -> None:
    """Check a scenario whose defaults and derived values are all filled in."""
    check_element_count(math.prod(scenario.array_shape), "aperture_m2")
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
        _check_path_gain(scenario)
        _check_near_field(scenario)


def check_files_were_read(channel: ChannelSettings) -> None:
    for key in ("gains_file", "response_file"):
        if getattr(channel, key) is not None:
            raise InputError(f"channel.{key}: only load_scenario reads files; make the scenario with it")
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


def _check_offset_lists(scenario: Scenario) -> None:
    for key in ("mobile_cfo_hz", "mobile_delay_s"):
        count = len(getattr(scenario.impairments, key))
        if count not in (0, 1, scenario.n_mobiles):
            raise InputError(
                f"impairments.{key}: has {count} values, but mobile.distances_m has {scenario.n_mobiles}"
            )


def _check_sharing(scenario: Scenario) -> None:
    n_mobiles = scenario.n_mobiles
    if n_mobiles > MAX_SHARING_MOBILES:
        feature = feature_beyond_paper(scenario)
        if feature:
            raise InputError(
                f"mobile.distances_m: a link with {feature} takes up to {MAX_SHARING_MOBILES} mobiles"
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
    if total_gain > _MAX_TOTAL_GAIN:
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


def _check_path_gain(scenario: Scenario) -> None:
    """Refuse a mobile so near that the mean path gain passes 1.

    By Friis' formula that gain is F A_t A_r / (λ d)², where A_t is the array's area, A_r the area of all of
    the mobile's antennas, and F the fading's mean power. It is 1 at d = √(F A_t A_r) / λ.
    """
    areas_m4 = scenario.array_area_m2 * scenario.mobile.aperture_m2 * scenario.n_antennas
    # A delay profile is normalised. The paper's fading, CN(1, σ²), is not.
    fading_power = 1 if scenario.is_selective else 1 + scenario.channel.fading_variance
    unit_gain_m = math.sqrt(areas_m4 * fading_power) / scenario.channel.wavelength_m
    nearest_m = min(scenario.mobile.distances_m)
    if nearest_m < unit_gain_m:
        raise InputError(
            f"mobile.distances_m: at {nearest_m:g} m the path gain passes 1, so a mobile would receive "
            f"more than is sent; these antennas need more than {unit_gain_m:.3g} m"
        )


def _check_near_field(scenario: Scenario) -> None:
    """Refuse a mobile nearer than the array's diagonal, or than A / λ for one antenna of the area A.

    An array is focused, but one antenna is not: at A / λ a square aperture is 0.5 dB short of its gain.
    """
    wavelength_m = scenario.channel.wavelength_m
    nearest_m = min(scenario.mobile.distances_m)
    diagonal_m = math.hypot(*scenario.array_shape) * wavelength_m / 2
    if nearest_m < diagonal_m:
        raise InputError(
            f"mobile.distances_m: at {nearest_m:g} m the elements are not equally far from the mobile, "
            f"as the gain formula assumes; move it to at least the array's diagonal, {diagonal_m:.3g} m"
        )
    gains_dbi = {
        "base_station.element_gain_dbi": scenario.base_station.element_gain_dbi,
        "mobile.antenna_gain_dbi": scenario.mobile.antenna_gain_dbi,
    }
    for key, gain_dbi in gains_dbi.items():
        if not gain_dbi:
            continue
        far_field_m = effective_area_m2(gain_dbi, wavelength_m) / wavelength_m
        if nearest_m < far_field_m:
            raise InputError(
                f"mobile.distances_m: {nearest_m:g} m is in the near field of an antenna of "
                f"{gain_dbi:g} dBi ({key}), which has that gain only beyond {far_field_m:.3g} m"
            )
