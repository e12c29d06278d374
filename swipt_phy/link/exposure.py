"""The EIRP toward each mobile, the power density where it stands, and the warning of a high one.

Both figures are those of free space.
"""

from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.base.notices import Notice
from swipt_phy.channel.beams import steering_vectors
from swipt_phy.link.power_density import densities_at_mobiles, emissions_of
from swipt_phy.link.results import AllocationResult
from swipt_phy.link.wording import listed
from swipt_phy.plan.planning import Plan
from swipt_phy.rf.geometry import Geometry
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario.geometry import geometry_of

# The paper's power control forms no beam, and so takes sizes for which their sum would take far longer.
_MOST_TERMS = 2**26  # mobiles times beams times elements


def exposure(plan: Plan, trained_weights: Complexes | None = None) -> tuple[Floats, Floats]:
    """Return EIRPs in W and densities in W/m², by mobile: of tones and data, the stronger.

    They are NaN on a measured channel. `trained_weights` are those of `emissions_of`.
    """
    scenario = plan.scenario
    if not scenario.has_geometry:
        unknown = np.full(scenario.n_mobiles, np.nan)
        return unknown, unknown
    geometry = geometry_of(scenario)
    eirps_w = (
        _eirps_of_one_site_w(plan, geometry) if scenario.n_sites == 1 else _highest_eirps_w(plan, geometry)
    )
    if _is_too_large_to_sum(plan):
        return eirps_w, _densities_of_own_beams(plan, geometry, eirps_w)
    return eirps_w, densities_at_mobiles(emissions_of(plan.channel, plan.design, trained_weights), geometry)


def public_level_w_per_m2(carrier_hz: float) -> float | None:
    """Return ICNIRP's reference level for the general public's whole body; None outside 30 MHz to 300 GHz.

    It is 2 W/m² up to 400 MHz, f / 200 with f in MHz up to 2 GHz, and 10 W/m² above.
    """
    carrier_mhz = carrier_hz / 1e6
    if not 30 <= carrier_mhz <= 300_000:
        return None
    return min(max(carrier_mhz / 200, 2.0), 10.0)


def exposure_warnings(result: AllocationResult) -> Iterator[Notice]:
    level_w_per_m2 = public_level_w_per_m2(result.scenario.channel.carrier_hz)
    if level_w_per_m2 is None:
        return
    densities_w_per_m2 = [mobile.power_density_w_per_m2 or 0.0 for mobile in result.mobiles]
    exposed = [m for m, density in enumerate(densities_w_per_m2) if density > level_w_per_m2]
    if exposed:
        yield Notice(
            f"The power density at {listed('mobile', exposed)} reaches {max(densities_w_per_m2):.4g} W/m², "
            f"above ICNIRP's reference level for the public, {level_w_per_m2:.4g} W/m². This is a free-space "
            "figure at a point, and no assessment of compliance.",
            "other",
            code="high-power-density",
        )


def _is_too_large_to_sum(plan: Plan) -> bool:
    scenario = plan.scenario
    if plan.prediction.link.accounting.couples_mobiles or scenario.n_sites > 1:
        return False
    return scenario.n_mobiles**2 * scenario.n_elements > _MOST_TERMS


def _densities_of_own_beams(plan: Plan, geometry: Geometry, eirps_w: Floats) -> Floats:
    """Return EIRP / 4πr² under perfect beams, and otherwise NaN."""
    impairments = plan.scenario.impairments
    if impairments.beam != "spherical" or impairments.pointing_error_deg:
        return np.full_like(eirps_w, np.nan)
    return eirps_w / (4 * np.pi * np.square(geometry.distances_m[:, 0]))


def _eirps_of_one_site_w(plan: Plan, geometry: Geometry) -> Floats:
    """The EIRP is the power toward a mobile times the array's gain there.

    In the near field, that gain is the one which gives the density of the elements' fields in phase.
    """
    sites = geometry.sites
    toward_w = _toward_w(plan)
    eirps_w = toward_w * aperture_gain(sites.area_m2, sites.wavelength_m) * geometry.scan_gains[:, 0]
    for m in np.flatnonzero(geometry.has_element_distances):
        sphere_m2 = 4 * np.pi * np.square(geometry.distances_m[m, 0])
        eirps_w[m] = toward_w[m] * abs_squared(sites.fields(geometry.positions_m[m, None])).sum() * sphere_m2
    return eirps_w


def _highest_eirps_w(plan: Plan, geometry: Geometry) -> Floats:
    """Of several sites, return the highest EIRP: 4πr² times the density of that site's own field."""
    fields = geometry.sites.fields(geometry.positions_m)
    spheres_m2 = 4 * np.pi * np.square(geometry.distances_m)
    eirps_w = []
    for emission in emissions_of(plan.channel, plan.design):
        beams = emission.weights.reshape(-1, *fields.shape[1:])
        site_fields = np.einsum("mse,kse->msk", fields, beams)  # (n_mobiles, n_sites, n_streams)
        eirps_w.append((abs_squared(site_fields) @ emission.powers_w * spheres_m2).max(axis=1))
    return np.asarray(np.max(eirps_w, axis=0))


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
