"""What a result does not hold, asked of the model again. The rest of `report` reads only results."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.units import to_db
from swipt_phy.channel import Channel, draw_channel, equal_frames, frame_layout
from swipt_phy.channel.beams import array_of, directions, has_own_elements, steer
from swipt_phy.channel.draws import DOWN, angles_deg, scan_gains
from swipt_phy.link.results import AllocationResult
from swipt_phy.link.verdict import FALSE_ALARM_CHANCE
from swipt_phy.report.view.sharing import counts_all
from swipt_phy.rf.array import PlanarArray
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import Scenario

RUNS_PER_FALSE_ALARM = 1 / FALSE_ALARM_CHANCE
_POINTS_PER_COLUMN = 24
_MOST_TERMS = 2**21  # angles times columns, for each beam


def frame_samples(scenario: Scenario) -> int:
    return equal_frames(scenario)[0].n_samples


def combined_noise_w(scenario: Scenario) -> float:
    """Return the noise out of one mobile's combiner, over the whole sampled band."""
    channel = scenario.channel
    return frame_layout(scenario).sample_noise_w(channel.noise_before_splitter * channel.noise_w)


def antenna_gains_db(scenario: Scenario, mobile: int) -> dict[str, float]:
    """Return the terms of Friis's formula, from the base station to one antenna of a mobile."""
    wavelength_m = scenario.channel.wavelength_m
    return {
        f"array gain{_array_part(scenario)}": to_db(aperture_gain(scenario.array_area_m2, wavelength_m)),
        "scan loss": to_db(scan_gains(scenario)[mobile]),
        "free-space loss": -2 * to_db(4 * math.pi * scenario.mobile.distances_m[mobile] / wavelength_m),
        "mobile's antenna gain": to_db(aperture_gain(scenario.mobile.aperture_m2, wavelength_m)),
    }


def _array_part(scenario: Scenario) -> str:
    """In full duplex, each direction has only a part of the array."""
    station, count = scenario.base_station, math.prod(scenario.array_shape)
    if scenario.array_area_m2 == station.aperture_m2:
        return ""
    is_whole = station.elements and (count % 2 == 0 or station.element_gain_dbi is not None)
    return f", {n_elements(scenario)} of {count} elements" if is_whole else ", half the aperture"


def n_elements(scenario: Scenario) -> int:
    """Return the count of those that transmit."""
    return max(math.prod(scenario.array_shape) // (2 if scenario.is_full_duplex else 1), 1)


def beam_gains(result: AllocationResult, *, tones: bool) -> Floats:
    """Return the gain of each tone or downlink stream, with ideal parts. -> (n_mobiles, n_streams)."""
    return np.asarray(squared(_channel(result).arriving(tones=tones)).mean(axis=2))


def counted_gains(result: AllocationResult, mobiles: Sequence[int], *, tones: bool) -> tuple[Floats, Floats]:
    """Return some mobiles' `beam_gains`, and those under their best beams; 0 where a plan neglects them."""
    channel, rows = _channel(result), np.array(mobiles, np.int64)
    if not counts_all(result):
        own = (channel.tone_gains if tones else channel.data_gains) * (channel.owners == rows[:, None])
        return own, own
    best = squared(channel.combined(tones=tones)).mean(axis=2)[:, channel.subchannels]
    return beam_gains(result, tones=tones)[rows], best[rows]


def aims(result: AllocationResult) -> Ints | None:
    """Return the mobile at which each feeding beam is steered; None for beams of one's own."""
    streams = result._design.streams
    return streams.aims if streams.beams is None else None


def _channel(result: AllocationResult) -> Channel:
    return draw_channel(result.scenario).under(result._design.streams)


def _delivered_shares(channel: Channel, *, tones: bool) -> Floats:
    """Return `beam_gains` over what each mobile's antennas get of its best beam on that sub-channel."""
    best = squared(channel.paths.way(DOWN).paths[..., channel.paths.places(tones=tones)]).sum(axis=1)
    arriving = squared(channel.arriving(tones=tones)).mean(axis=2)
    return np.asarray(arriving / np.maximum(best.mean(axis=2)[:, channel.subchannels], 1e-300))


class Beam(NamedTuple):
    name: str
    mobile: int  # that it is for; of one that carries only energy, the one that it points at most
    weights: Complexes
    delivered: Floats | None = None  # its gain at each mobile, where scattered paths add to the direct one


class Beams:
    """The different beams that carry power, or all if none does. An amplitude of 1 is a perfect beam."""

    def __init__(self, result: AllocationResult) -> None:
        scenario, design = result.scenario, result._design
        self._array, self._distances_m = array_of(scenario), scenario.mobile.distances_m
        self.azimuths_deg: Floats = np.array(angles_deg(scenario))
        self.responses, self.steered = directions(scenario), steer(scenario).weights
        feeding_w, data_w = design.feeding_w, design.powers_w * (design.has_tones and not design.is_uplink)
        if not (feeding_w.any() or data_w.any()):
            feeding_w = np.ones(feeding_w.size)
        # Where tones and data take turns, the data has beams of its own, which are steered to its owners.
        sent = [(design.has_tones, feeding_w, aims(result)), (False, data_w, design.owners)]
        steered_at, own = set[int](), dict[bytes, Beam]()
        for tones, powers_w, targets in sent:
            if targets is not None and not has_own_elements(scenario):
                steered_at.update(targets[powers_w > 0].tolist())
            elif powers_w.any():
                channel = _channel(result)
                weights = channel.beam_weights(tones=tones)
                shares = _delivered_shares(channel, tones=tones) if has_own_elements(scenario) else None
                for k in np.flatnonzero(powers_w).tolist():
                    beam, key = self._own(result, k, weights[k], tones=tones), weights[k].tobytes()
                    if shares is not None:  # the same weights meet other paths on another sub-channel
                        beam, key = beam._replace(delivered=shares[:, k]), key + shares[:, k].tobytes()
                    own.setdefault(key, beam)
        self.sent = [*(Beam(f"mobile {m}", m, self.steered[m]) for m in sorted(steered_at)), *own.values()]

    def _own(self, result: AllocationResult, k: int, weights: Complexes, *, tones: bool) -> Beam:
        stream, strongest = result.subchannels[k], int(abs(self.responses @ weights).argmax())
        if tones or stream.mobile is None:
            return Beam(f"tone {k}" if tones else f"stream {k}, energy", strongest, weights)
        return Beam(f"stream {k}, mobile {stream.mobile}", stream.mobile, weights)

    def at_mobiles(self, beam: Beam) -> Floats:
        """Return a beam's power gain at each mobile, over a perfect beam's."""
        return squared(self.responses @ beam.weights) if beam.delivered is None else beam.delivered

    def azimuth_cut(self, beam: Beam) -> tuple[Floats, Complexes]:
        """Return azimuths along the horizon, and a beam at each, at its mobile's distance.

        Each column of elements acts as one, with the sum that it has toward the mobile. That is exact
        there, and elsewhere within the Fresnel approximation.
        """
        array = self._array
        distance_m, azimuth_deg = self._distances_m[beam.mobile], self.azimuths_deg[beam.mobile]
        across_m, column_of = np.unique(array.across_m, return_inverse=True)
        n_angles = min(max(_POINTS_PER_COLUMN * across_m.size, 361), _MOST_TERMS // across_m.size, 4001)
        axis_deg = np.union1d(np.linspace(-90, 90, max(n_angles, 9)), [azimuth_deg])
        line = PlanarArray(across_m=across_m, up_m=np.zeros_like(across_m), wavelength_m=array.wavelength_m)
        columns = np.zeros(across_m.size, np.complex128)
        terms = beam.weights * array.spherical_response(distance_m, azimuth_deg)
        np.add.at(columns, column_of, terms)
        columns /= line.spherical_response(distance_m, azimuth_deg) * math.sqrt(array.n_elements)
        cut = [line.spherical_response(distance_m, angle_deg) @ columns for angle_deg in axis_deg]
        return axis_deg, np.array(cut)
