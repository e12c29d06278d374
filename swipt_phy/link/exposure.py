"""The EIRP toward each mobile, and the power density where it stands. Both are those of free space."""

import numpy as np

from swipt_phy.base.arrays import Floats, abs_squared
from swipt_phy.channel.beams import steering_vectors
from swipt_phy.plan.planning import Plan
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario.geometry import geometry_of


def exposure(plan: Plan) -> tuple[Floats, Floats]:
    """Return EIRPs in W and densities in W/m², by mobile: of tones and data, the stronger.

    They are NaN on a measured channel.
    """
    scenario = plan.scenario
    if not scenario.has_geometry:
        unknown = np.full(scenario.n_mobiles, np.nan)
        return unknown, unknown
    return _of_one_site(plan) if scenario.n_sites == 1 else _of_several_sites(plan)


def _of_one_site(plan: Plan) -> tuple[Floats, Floats]:
    """The EIRP is the power toward a mobile times the array's gain there, and the density EIRP / 4πd².

    In the near field, that gain is the one which gives the density of the elements' fields in phase.
    """
    geometry = geometry_of(plan.scenario)
    sites = geometry.sites
    spheres_m2 = 4 * np.pi * np.square(geometry.distances_m[:, 0])
    toward_w = _toward_w(plan)
    eirps_w = toward_w * aperture_gain(sites.area_m2, sites.wavelength_m) * geometry.scan_gains[:, 0]
    for m in np.flatnonzero(geometry.has_element_distances):
        eirps_w[m] = (
            toward_w[m] * abs_squared(sites.fields(geometry.positions_m[m, None])).sum() * spheres_m2[m]
        )
    return eirps_w, eirps_w / spheres_m2


def _of_several_sites(plan: Plan) -> tuple[Floats, Floats]:
    """The sites' fields add up, stream by stream. The EIRP is that of the site which has the highest."""
    geometry = geometry_of(plan.scenario)
    design = plan.design
    fields = geometry.sites.fields(geometry.positions_m)
    spheres_m2 = 4 * np.pi * np.square(geometry.distances_m)
    eirps_w = []
    densities_w_per_m2 = []
    for tones, powers_w in ((True, design.tones_w), (design.is_uplink, design.downlink_w)):
        beams = plan.channel.beam_weights(tones=tones).reshape(powers_w.size, *fields.shape[1:])
        site_fields = np.einsum("mse,kse->msk", fields, beams)  # (n_mobiles, n_sites, n_streams)
        eirps_w.append((abs_squared(site_fields) @ powers_w * spheres_m2).max(axis=1))
        densities_w_per_m2.append(abs_squared(site_fields.sum(axis=1)) @ powers_w)
    return np.max(eirps_w, axis=0), np.max(densities_w_per_m2, axis=0)


def _toward_w(plan: Plan) -> Floats:
    """Return the power sent toward each mobile, as if in one perfect beam; of tones and data, the stronger.

    With a_m the unit steering vector of mobile m and w_s a stream's beam, that is Σ_s P_s |a_m · w_s|².
    The paper's model counts only the beams aimed at the mobile, each in full.
    """
    design = plan.design
    streams = design.streams
    # Downlink data that takes turns with tones; other downlink data is the supply itself.
    is_time_switched_downlink = design.has_tones and not design.is_uplink
    data_w = design.powers_w if is_time_switched_downlink else np.zeros_like(design.powers_w)
    if not plan.prediction.link.accounting.couples_mobiles:
        aimed_w = np.bincount(streams.beam_targets, design.supply_w, design.n_mobiles)
        return np.maximum(aimed_w, design.per_mobile(data_w))
    steering = steering_vectors(plan.scenario)
    steered_gains = abs_squared(steering @ steering.conj().T)  # toward one mobile, of the beam to another
    if streams.beams is None:
        supply_gains = steered_gains[:, streams.beam_targets]
    else:
        supply_gains = abs_squared(steering @ streams.beams.T)
    return np.maximum(supply_gains @ design.supply_w, steered_gains[:, design.owners] @ data_w)
