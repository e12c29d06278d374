"""What users should know of a scenario, whatever they then do with it."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import SPEED_OF_LIGHT_M_PER_S, to_db
from swipt_phy.rf.geometry import Geometry
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import diagonal_m, geometries_of, geometry_of, mean_gain
from swipt_phy.scenario.response.warnings import response_warnings
from swipt_phy.scenario.slips import likely_slips

_NOTABLE_GAIN_ERROR = 0.01
_FAR_DIAGONALS = (
    30  # beyond so many of the array's diagonals, that error is smaller at any angle and exponent
)
_MOST_COMPARED = 256  # mobiles, the nearest first
_NOTABLE_CAPPED_SHARE = 0.01
# Between two sites' elements: an array's own half wavelength, less room for positions that were rounded.
_LEAST_SPACING_WAVELENGTHS = 0.45


def of_scenario(scenario: Scenario) -> list[Notice]:
    warnings = [*likely_slips(scenario), *response_warnings(scenario)]
    if scenario.has_geometry:
        for find in (_added_gain, _far_field_error, _capped_shadowing, _late_sites, _overlapping_sites):
            warnings += find(scenario)
    return warnings


def _added_gain(scenario: Scenario) -> Iterator[Notice]:
    """The paper's fading Z ~ CN(1, σ²) is not normalised: its mean square is 1 + σ²."""
    variance = scenario.channel.fading_variance
    default = type(scenario.channel).model_fields["fading_variance"].default
    if variance > default and not (scenario.is_selective or scenario.channel.has_k_factor):
        yield Notice(
            f"channel.fading_variance = {variance:g} raises the mean path gain {to_db(1 + variance):.2f} dB "
            f"above that of free space, where the default adds {to_db(1 + default):.2f} dB. As in the "
            "paper, the scattered power comes on top of the direct ray's. For fading that keeps the mean "
            "gain, set channel.k_factor or channel.profile.",
            "model",
            code="fading-adds-gain",
        )


def _far_field_error(scenario: Scenario) -> Iterator[Notice]:
    """Where the gain is that from the array's centre, compare it with the sum over the elements."""
    errors = [
        error
        for geometry in geometries_of(scenario)
        for error in _gain_errors(geometry, diagonal_m(scenario))
    ]
    mobile, error = max(errors, key=lambda pair: abs(pair[1]), default=(0, 0.0))
    if abs(error) > _NOTABLE_GAIN_ERROR:
        yield Notice(
            f"At {scenario.mobile.distances_m[mobile]:g} m, mobile {mobile} is in the array's near field, "
            f"and its path gain is {100 * abs(error):.1f} % too {'high' if error > 0 else 'low'}: it takes "
            "all elements to be equally far. Give mobile.positions_m, and each element has its own distance.",
            "model",
            code="near-field-gain",
        )


def _gain_errors(geometry: Geometry, array_diagonal_m: float) -> Iterator[tuple[int, float]]:
    """Yield the nearest mobiles without element distances, each with the relative error of its gain."""
    distances_m = geometry.distances_m[:, 0]
    is_doubtful = ~geometry.has_element_distances & (distances_m < _FAR_DIAGONALS * array_diagonal_m)
    for mobile in sorted(np.flatnonzero(is_doubtful).tolist(), key=distances_m.item)[:_MOST_COMPARED]:
        summed_gain = geometry.element_gains(geometry.positions_m[mobile]).sum()
        if summed_gain > 0:
            yield mobile, geometry.far_field_gains[mobile, 0] / summed_gain - 1


def _capped_shadowing(scenario: Scenario) -> Iterator[Notice]:
    """Shadowing of σ dB lifts a mean gain of g dB above 0 dB with the probability Q(−g / σ)."""
    deviation_db = scenario.channel.shadowing_db
    if not deviation_db:
        return
    mobile, gain = mean_gain(scenario)
    capped_share = math.erfc(-to_db(gain) / deviation_db / math.sqrt(2)) / 2
    if capped_share > _NOTABLE_CAPPED_SHARE:
        yield Notice(
            f"Shadowing would lift mobile {mobile}'s path gain above 0 dB in about "
            f"{100 * capped_share:.2g} % of the draws. They are capped there, so the gain is not log-normal. "
            "Lower channel.shadowing_db, or move the mobile farther off.",
            "model",
            code="shadowing-capped",
        )


def _late_sites(scenario: Scenario) -> Iterator[Notice]:
    """The sites' paths differ in the carrier's phase, but their times of flight are taken to be the same."""
    spread_s = np.ptp(geometry_of(scenario).distances_m, axis=1).max() / SPEED_OF_LIGHT_M_PER_S
    waveform = scenario.resolved_waveform()
    prefix_s = waveform.cyclic_prefix / waveform.sample_rate_hz
    if spread_s > prefix_s:
        yield Notice(
            f"The sites' signals reach a mobile up to {1e9 * spread_s:,.0f} ns apart, but the cyclic prefix "
            f"lasts {1e9 * prefix_s:,.0f} ns. The interference from that is not simulated; lengthen "
            "waveform.cyclic_prefix.",
            "model",
            code="sites-beyond-prefix",
        )


def _overlapping_sites(scenario: Scenario) -> Iterator[Notice]:
    """Warn of two sites whose elements are closer than those of one array.

    Without mutual coupling, two elements in one place would radiate twice the power that they are fed.
    """
    if scenario.n_sites == 1:
        return
    sites = geometry_of(scenario).sites
    elements_m = sites.element_positions_m.reshape(-1, 3)
    # An element is its own nearest neighbour, so the two nearest are asked for.
    gaps_m, neighbours = scipy.spatial.KDTree(elements_m).query(elements_m, k=2)
    closest = gaps_m[:, 1].argmin()
    gap_m = gaps_m[closest, 1]
    if gap_m < _LEAST_SPACING_WAVELENGTHS * sites.wavelength_m:
        first_site, second_site = sorted(neighbours[closest] // sites.array.n_elements)
        yield Notice(
            f"Sites {first_site} and {second_site} have elements {gap_m:.3g} m apart. Mutual coupling is not "
            "simulated, so their joint gain may be too high. Keep them half a wavelength apart, "
            f"{sites.wavelength_m / 2:.3g} m.",
            "model",
            code="sites-overlap",
        )
