"""The transmit beams of a plan, and their patterns.

The array's response a to a place, and a beam's weights w, have unit norm. So |aᵀw|² is the beam's power
gain there relative to a perfect beam, which has 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.base.units import from_db
from swipt_phy.channel import Channel
from swipt_phy.channel.beams import mobile_foci, steered_beams, steering_toward, steering_vectors
from swipt_phy.link.results import AllocationResult, RunResult, channel_of, design_of
from swipt_phy.plan.training import Training
from swipt_phy.report.view.model import beam_targets, n_transmit_elements
from swipt_phy.rf.array import PlanarArray
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of

# The azimuths of a pattern: enough to resolve the lobes, which narrow as the array gets wider.
_ANGLES_PER_COLUMN = 24
_USUAL_ANGLES = 361  # half a degree apart
_FEWEST_ANGLES = 9
_MOST_ANGLES = 4001
_MOST_TERMS = 2**21  # angles times columns, which bounds the time for each beam
_LEAST_DIVISOR = 1e-300  # keeps 0 / 0 at 0, for a mobile that no path reaches


class Beam(NamedTuple):
    name: str
    mobile: int  # that it is for; of one that carries only energy, the one that it points at most
    weights: Complexes  # (n_elements,)
    # Where scattered paths add to the direct one: its relative gain at each mobile, over all paths.
    multipath_gains: Floats | None = None


def has_beam_patterns(scenario: Scenario) -> bool:
    """Whether one axis of azimuths can show the beams: there is one array, with every mobile in front."""
    if not scenario.has_geometry or scenario.n_sites > 1:
        return False
    return bool((abs(geometry_of(scenario).azimuths_deg) <= 90).all())


class BeamPatterns:
    """The different beams of a plan, in `beams`: those that carry power, or all if none does."""

    def __init__(self, result: AllocationResult) -> None:
        scenario = result.scenario
        self._result = result
        self._geometry = geometry_of(scenario)
        self._responses = steering_vectors(scenario)  # to each mobile, (n_mobiles, n_elements)
        self._steered_weights = steered_beams(scenario).weights  # at each mobile, with any pointing error
        self.azimuths_deg: Floats = self._geometry.azimuths_deg[:, 0]  # of the mobiles
        self.has_scattered_paths = not channel_of(result).steers_by_position
        self.beams = self._distinct_beams()

    def gains_at_mobiles(self, beam: Beam) -> Floats:
        """Return a beam's relative power gain at each mobile. -> (n_mobiles,)."""
        if beam.multipath_gains is not None:
            return beam.multipath_gains
        return abs_squared(self._responses @ beam.weights)

    def steered_gains(self) -> Floats:
        """Return each mobile's relative power gain under a beam that is steered at it. -> (n_mobiles,)."""
        return abs_squared((self._responses * self._steered_weights).sum(axis=1))

    def azimuth_cut(self, beam: Beam) -> tuple[Floats, Floats]:
        """Return azimuths along the horizon in degrees, and a beam's relative power gain at each.

        The cut lies at the distance of the beam's mobile, whose azimuth is θ₀. Let a_e(θ) be the phasor
        of element e, of M, and b_c(θ) that of a point on the horizon in column c. Each column acts as one
        element, with the sum that it has toward the mobile:

            gain(θ) = |Σ_c u_c b_c(θ)|²,   u_c = Σ_{e in c} w_e a_e(θ₀) / (b_c(θ₀) √M).

        That is exact at θ₀, and elsewhere within the Fresnel approximation. Where each element has its own
        distance, the cut is exact throughout, and lies at the mobile's elevation.
        """
        array = self._geometry.sites.array
        focus = mobile_foci(self._geometry)[beam.mobile]
        if focus.has_element_distances:
            return self._exact_cut(beam)
        distance_m = self._geometry.distances_m[beam.mobile, 0]
        mobile_deg = self.azimuths_deg[beam.mobile]
        across_m, column_of_element = np.unique(array.across_m, return_inverse=True)
        line = PlanarArray(across_m=across_m, up_m=np.zeros_like(across_m), wavelength_m=array.wavelength_m)

        column_weights = np.zeros(across_m.size, np.complex128)
        element_terms = beam.weights * array.spherical_response(distance_m, mobile_deg)
        np.add.at(column_weights, column_of_element, element_terms)
        column_weights /= line.spherical_response(distance_m, mobile_deg) * math.sqrt(array.n_elements)

        axis_deg = np.union1d(np.linspace(-90, 90, _n_angles(across_m.size)), [mobile_deg])
        amplitudes = [line.spherical_response(distance_m, angle) @ column_weights for angle in axis_deg]
        return axis_deg, abs_squared(np.array(amplitudes))

    def _exact_cut(self, beam: Beam) -> tuple[Floats, Floats]:
        focus = mobile_foci(self._geometry)[beam.mobile]
        _, n_columns = self._geometry.sites.shape
        n_angles = max(min(_n_angles(n_columns), _MOST_TERMS // beam.weights.size), _FEWEST_ANGLES)
        # The ends are left out: in the array's own plane, the cut may pass through an element.
        axis_deg = np.union1d(np.linspace(-90, 90, n_angles)[1:-1], [focus.azimuth_deg])
        foci = tuple(focus._replace(azimuth_deg=angle) for angle in axis_deg.tolist())
        return axis_deg, abs_squared(steering_toward(self._geometry, foci) @ beam.weights)

    def _distinct_beams(self) -> list[Beam]:
        """Return a beam for each mobile that is steered at, then each beam with weights of its own."""
        design = design_of(self._result)
        supply_w = design.supply_w
        # In a downlink's divided slot, the data has beams besides the tones', steered at its owners.
        has_data_beams = design.has_tones and not design.is_uplink and design.powers_w.any()
        if not (supply_w.any() or has_data_beams):
            supply_w = np.ones(supply_w.size)
        transmissions = [(design.has_tones, supply_w, beam_targets(self._result))]
        if has_data_beams:
            transmissions.append((False, design.powers_w, design.owners))

        steered_at: set[int] = set()
        weighted: dict[bytes, Beam] = {}
        for tones, powers_w, targets in transmissions:
            if targets is not None and not self.has_scattered_paths:
                steered_at.update(targets[powers_w > 0].tolist())
                continue
            for beam in self._stream_beams(powers_w, tones=tones):
                identity = beam.weights.tobytes()
                if beam.multipath_gains is not None:
                    # The same weights meet other paths on another sub-channel.
                    identity += beam.multipath_gains.tobytes()
                weighted.setdefault(identity, beam)
        steered = [Beam(f"mobile {m}", m, self._steered_weights[m]) for m in sorted(steered_at)]
        return [*steered, *weighted.values()]

    def _stream_beams(self, powers_w: Floats, *, tones: bool) -> Iterator[Beam]:
        """Yield the beam of each tone, or of each downlink stream, that has power."""
        channel = channel_of(self._result)
        weights = channel.beam_weights(tones=tones)
        multipath_gains = _multipath_gains(channel, tones=tones) if self.has_scattered_paths else None
        for k in np.flatnonzero(powers_w).tolist():
            owner = self._result.subchannels[k].mobile
            if tones or owner is None:
                name = f"tone {k}" if tones else f"stream {k}, energy"
                mobile = int(abs(self._responses @ weights[k]).argmax())
            else:
                name = f"stream {k}, mobile {owner}"
                mobile = owner
            yield Beam(name, mobile, weights[k], None if multipath_gains is None else multipath_gains[:, k])


def trained_gains(result: AllocationResult) -> tuple[Floats, Floats]:
    """Return each mobile's beam's relative gain g toward it, and its mean gain in the perfect beam's nulls.

    The error of a channel estimate favours no direction. So with M elements, what a trained beam misses
    spreads evenly over the other M − 1 directions, which get (1 − g) / (M − 1) each. Without training,
    g is 1. Both are (n_mobiles,).
    """
    scenario = result.scenario
    n_elements = n_transmit_elements(scenario)
    if scenario.impairments.beam != "trained" or n_elements < 2:
        return np.ones(scenario.n_mobiles), np.zeros(scenario.n_mobiles)
    if isinstance(result, RunResult):
        gains = np.array([mobile.beam_gain for mobile in result.mobiles])
    else:
        snrs_db = [mobile.training_snr_db for mobile in result.mobiles]
        snrs = [0.0 if snr_db is None else from_db(snr_db) for snr_db in snrs_db]
        gains = Training(np.array(snrs), n_elements).gains
    return gains, (1 - gains) / (n_elements - 1)


def _n_angles(n_columns: int) -> int:
    wanted = max(_ANGLES_PER_COLUMN * n_columns, _USUAL_ANGLES)
    affordable = min(_MOST_TERMS // n_columns, _MOST_ANGLES)
    return max(min(wanted, affordable), _FEWEST_ANGLES)


def _multipath_gains(channel: Channel, *, tones: bool) -> Floats:
    """Return each beam's power gain at each mobile, over what its antennas get of its own best beam.

    Both are means over the beam's sub-channel. -> (n_mobiles, n_streams).
    """
    # (n_mobiles, n_antennas, n_subchannels, n_frequencies)
    best_amplitudes = channel.best_paths(tones=tones)
    best_gains = abs_squared(best_amplitudes).sum(axis=1).mean(axis=2)[:, channel.subchannels]
    gains = abs_squared(channel.received_amplitudes(tones=tones)).mean(axis=2)
    return np.asarray(gains / np.maximum(best_gains, _LEAST_DIVISOR))
