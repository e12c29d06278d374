"""What a result does not hold, asked of the model. Sections and plots do not ask it themselves.

A result's plan and channel come from `design_of` and `channel_of`, which `link.results` offers for this.
"""

import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, abs_squared
from swipt_phy.base.units import to_db
from swipt_phy.channel import equal_frames, frame_layout
from swipt_phy.channel.draws import DOWN, UP, shadowing
from swipt_phy.link.results import AllocationResult, channel_of, design_of, problem_of_result
from swipt_phy.link.verdict import FALSE_ALARM_CHANCE
from swipt_phy.report.view.sharing import counts_all_streams
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of

RUNS_PER_FALSE_ALARM = 1 / FALSE_ALARM_CHANCE


def frame_samples(scenario: Scenario) -> int:
    return equal_frames(scenario)[0].n_samples


def combiner_noise_w(scenario: Scenario) -> float:
    """Return the antenna noise out of one mobile's combiner, over the whole sampled band."""
    channel = scenario.channel
    return frame_layout(scenario).sample_noise_w(channel.noise_before_splitter * channel.noise_w)


def planned_harvest_w(result: AllocationResult, rf_input_w: float) -> float:
    """Return the DC power that the plan expects of its rectenna at this RF input."""
    problem = problem_of_result(result)
    return float(problem.harvest_w(np.array(rf_input_w)))


def n_transmit_elements(scenario: Scenario) -> int:
    """In full duplex, half of the array transmits and the other half receives."""
    n_elements = scenario.n_elements
    return max(n_elements // 2, 1) if scenario.is_full_duplex else n_elements


def mobile_antenna_gain_db(scenario: Scenario) -> float:
    return to_db(aperture_gain(scenario.mobile.aperture_m2, scenario.channel.wavelength_m))


def path_terms_db(scenario: Scenario, mobile: int, *, uplink: bool) -> dict[str, float]:
    """Return the terms of the gain between the base station and one antenna of a mobile, without fading.

    Friis's formula is G_array · G_scan · (λ / 4π d)² · G_mobile, where an aperture A has the gain 4π A / λ².
    Of S sites with the gains g_s, the terms are those of the strongest. Against it, all together give
    (Σ √g_s)² / S where they share the power evenly, and Σ g_s where they receive.
    """
    geometry = geometry_of(scenario, UP if uplink else DOWN)
    wavelength_m = scenario.channel.wavelength_m
    shadowings = shadowing(scenario)[mobile]
    site_gains = geometry.path_gains[mobile] * shadowings
    site = int(site_gains.argmax())
    path = (mobile, site)
    joint_gain = site_gains.sum() if uplink else np.sqrt(site_gains).sum() ** 2 / scenario.n_sites
    return {
        _array_gain_name(scenario): to_db(aperture_gain(scenario.array_area_m2, wavelength_m)),
        "scan loss": to_db(geometry.scan_gains[path]),
        "free-space loss": -2 * to_db(4 * math.pi * geometry.distances_m[path] / wavelength_m),
        "path-loss exponent": to_db(geometry.exponent_gains[path]),
        "near field": to_db(geometry.path_gains[path]) - to_db(geometry.far_field_gains[path]),
        "shadowing": to_db(shadowings[site]),
        "all sites over the strongest": to_db(joint_gain) - to_db(site_gains[site]),
        "mobile's antenna gain": mobile_antenna_gain_db(scenario),
    }


def _array_gain_name(scenario: Scenario) -> str:
    """Say so where, in full duplex, each direction has only a part of the array."""
    station = scenario.base_station
    if scenario.n_sites > 1:
        return "one site's array gain"
    if scenario.array_area_m2 == station.aperture_m2:
        return "array gain"
    n_elements = math.prod(scenario.array_shape)
    has_whole_elements = station.elements and (n_elements % 2 == 0 or station.element_gain_dbi is not None)
    if has_whole_elements:
        return f"array gain, {n_transmit_elements(scenario)} of {n_elements} elements"
    return "array gain, half the aperture"


def beam_targets(result: AllocationResult) -> Ints | None:
    """Return the mobile at which each stream's power beam is steered; None if the beams are given as weights.

    The power beam is that of the stream's tone or, on a link without tones, that of its data.
    """
    streams = design_of(result).streams
    return streams.beam_targets if streams.beams is None else None


def beam_gains(result: AllocationResult) -> Floats:
    """Return the power gain of each stream's power beam at each mobile, with ideal hardware.

    It is the mean over the sub-channel, at the combiner's output. -> (n_mobiles, n_streams).
    """
    amplitudes = channel_of(result).received_amplitudes(tones=result.scenario.has_tones)
    return np.asarray(abs_squared(amplitudes).mean(axis=2))


def counted_gains(result: AllocationResult, mobiles: Sequence[int], *, tones: bool) -> tuple[Floats, Floats]:
    """Return the power gains of the tones, or of the downlink data, that the plan counts at some mobiles.

    Returns:
        The gains under the beams that are sent, and under each mobile's own best beam. Both are
        (len(mobiles), n_streams), and 0 where the plan neglects a stream at a mobile.
    """
    channel = channel_of(result)
    rows = np.array(mobiles, np.int64)
    if not counts_all_streams(result):
        is_owner = channel.owners == rows[:, None]
        gains = np.where(is_owner, channel.tone_gains if tones else channel.data_gains, 0.0)
        return gains, gains
    gains = abs_squared(channel.received_amplitudes(tones=tones)).mean(axis=2)
    best_gains = abs_squared(channel.combined_best_paths(tones=tones)).mean(axis=2)[:, channel.subchannels]
    return gains[rows], best_gains[rows]
