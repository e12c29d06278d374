"""The waveform of one mobile's power tones: a multisine, and its rectenna's table for that very waveform.

The tones of many mobiles are not shaped: power control sets each, and they are sent in phase.
A *shape* is the tones' complex amplitudes for 1 W in all, (n_subchannels,). *Lines* are their amplitudes in
√W at the rectenna, (fft_size,).
"""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import scipy

from swipt_phy import control
from swipt_phy.base.arrays import TINY, Complexes, Floats, Ints, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.chain.stages import Amplifier
from swipt_phy.channel import Channel, equal_frames
from swipt_phy.control.time_switching import MAX_TIME_RATIO
from swipt_phy.plan.costs.transmitting import TransmitCosts
from swipt_phy.plan.harvests import derated_output_w
from swipt_phy.plan.problem import has_spurs
from swipt_phy.rf.multisine import ToneDesign, TonePath

# The diode is solved at these powers, as log2 of their ratio to the tones' nominal power. They lie most
# closely around 0, where plans do. The table interpolates them in steps of 1/50.
_SOLVED_OCTAVES = np.array(
    [-24, -18, -14, -11, -8, -6, -5, -4, -3, -2.5, -2, -1.5, -1, -0.7, -0.4, -0.2, -0.1, 0, 0.1, 0.3]
)
_TABLED_OCTAVES = np.arange(-1200, 16) / 50
# A Rapp amplifier this sharp stands for a clipping DAC. It only suggests tones: the DAC's model judges them.
_LIMITER_SMOOTHNESS = 10.0
# Each rail clips alone, so the envelope's limit is known only within 3 dB. This is the middle.
_LIMITER_BELOW_HEADROOM_DB = 1.5
_RESHAPING_ROUNDS = 2  # the best shape depends on the power, and the least power on the shape
_POWER_TOLERANCE = 1e-3  # relative


@dataclass(frozen=True)
class ToneWaveform:
    amplitudes: Complexes  # the shape
    gains: Floats  # the power gain of the whole multisine to the rectenna, repeated for each sub-channel
    problem: control.Problem  # whose harvester is the rectenna under this waveform


def tone_waveform(
    channel: Channel, problem: control.Problem, given_w: Floats | None = None
) -> ToneWaveform | None:
    """Return the scenario's design, or `given_w` with its phases; None if the plan's own tones will do."""
    scenario = channel.scenario
    power_w = problem.power_w if given_w is None else float(given_w.sum())
    if not (power_w and scenario.shapes_tones(is_own=given_w is not None)):
        return None
    designer = _MultisineDesigner(channel, given_w)
    shape = designer.shape(power_w)
    if scenario.link == "downlink" and given_w is None:
        # These tones need only power the circuit, in the least time that the policy gives them.
        needed_w = problem.circuit_power_w * (1.0 if scenario.policy == "td-ipt" else MAX_TIME_RATIO)
        power_w = designer.least_power_w(shape, needed_w, problem.power_w)
        if power_w < problem.power_w:
            for _ in range(_RESHAPING_ROUNDS):
                shape = designer.shape(power_w)
                power_w = designer.least_power_w(shape, needed_w, problem.power_w)
    lines = designer.lines(shape, power_w)
    if scenario.plans_for_rectenna and designer.rectenna.needs_samples and lines.any():
        problem = replace(problem, harvester=designer.table(lines))
    return ToneWaveform(shape, np.full(shape.size, abs_squared(lines).sum() / power_w), problem)


class _MultisineDesigner:
    """Shapes one mobile's tones, and follows them to its rectenna. Given powers get only their phases."""

    def __init__(self, channel: Channel, given_w: Floats | None) -> None:
        scenario = channel.scenario
        self._scenario = scenario
        self._channel = channel
        self._given_w = given_w
        self._layout = equal_frames(scenario)[0]
        # The impaired transmitter, if the plan knows it.
        self._hardware = TransmitCosts(channel, channel.tone_responses) if scenario.plans_for_parts else None
        self.rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)

    def shape(self, power_w: float) -> Complexes:
        """Return the shape that `tones.design` gives at this total power."""
        powers_w = np.ones(self._channel.owners.size) if self._given_w is None else self._given_w
        shape = np.sqrt(powers_w.astype(np.complex128))
        if self._scenario.tones.design != "paper":
            shape = self._reshaped(shape, power_w)
            if self._scenario.impairments.combiner == "analogue":
                # Its weights follow the powers, so the channel has changed with the shape.
                shape = self._reshaped(shape, power_w)
        return np.asarray(shape / np.linalg.norm(shape))

    def _reshaped(self, shape: Complexes, power_w: float) -> Complexes:
        path = self._path(abs_squared(shape))
        if self._given_w is None:
            return self._designed(path, power_w)
        # Undo the channel's phases, so that the tones arrive in phase.
        return np.asarray(abs(shape) * np.exp(-1j * np.angle(path.channel)))

    def lines(self, shape: Complexes, power_w: float) -> Complexes:
        """Return what reaches the rectenna on each bin."""
        if self._hardware:
            return np.asarray(self._hardware.tones(power_w * abs_squared(shape), np.angle(shape)).lines[0])
        arriving = shape * self._channel.tone_paths
        return self._layout.tone_lines(power_w * abs_squared(arriving), np.angle(arriving))

    def _output_w(self, lines: Complexes) -> float:
        return derated_output_w(self.rectenna, lines, self._layout.numerology.sample_rate_hz)

    def table(self, lines: Complexes) -> control.HarvestCurve:
        """Return the rectenna's output under these lines, and under weaker and stronger ones."""
        solved_w = np.array([self._output_w(lines * 2 ** (octaves / 2)) for octaves in _SOLVED_OCTAVES])
        # Near its threshold a diode is so steep that only logarithmic axes can be interpolated.
        log_outputs = np.interp(_TABLED_OCTAVES, _SOLVED_OCTAVES, np.log(np.maximum(solved_w, TINY)))
        inputs_w = np.append(0, abs_squared(lines).sum() * 2**_TABLED_OCTAVES)
        outputs_w = np.append(0, np.exp(log_outputs))
        # The solvers need a curve that never falls.
        return control.HarvestCurve(inputs_w, np.maximum.accumulate(outputs_w))

    def least_power_w(self, shape: Complexes, needed_w: float, budget_w: float) -> float:
        """Return the tones' power that harvests `needed_w`, or the budget if that is not enough."""
        lines = self.lines(shape, budget_w)

        def surplus_w(share: float) -> float:
            if self._scenario.plans_for_rectenna:
                return float(self._output_w(lines * math.sqrt(share)) - needed_w)
            return float(share * abs_squared(lines).sum() - needed_w)

        if needed_w == 0 or surplus_w(1.0) <= 0:
            return budget_w
        return budget_w * float(scipy.optimize.brentq(surplus_w, 0.0, 1.0, xtol=TINY, rtol=_POWER_TOLERANCE))

    def _designed(self, path: TonePath, power_w: float) -> Complexes:
        """Return the amplitudes of `tones.design`, in √W.

        The search for the optimal ones knows neither DAC nor modulator. Where those are impaired, its result
        competes with the other designs, and with a search through a limiter in the DAC's place.
        """
        design = self._scenario.tones.design
        impairments = self._channel.impairments
        hardware = self._hardware
        amplitudes = path.design(design, power_w)
        if not (design == "optimal" and hardware and has_spurs(impairments) and self.rectenna.needs_samples):
            return amplitudes
        rivals = [path.design(other, power_w) for other in get_args(ToneDesign) if other != design]
        limiter = Amplifier(impairments.dac_headroom_db - _LIMITER_BELOW_HEADROOM_DB, _LIMITER_SMOOTHNESS)
        dac_clips_first = path.amplifier is None or limiter.backoff_db < path.amplifier.backoff_db
        if impairments.dac_bits and dac_clips_first:
            rivals.append(replace(path, amplifier=limiter).design(design, power_w))

        def harvest_w(candidate: Complexes) -> float:
            arrival = hardware.tones(abs_squared(candidate), np.angle(candidate))
            # A coarse DAC can send more than was asked, which the plan then takes back.
            return self._output_w(arrival.lines[0] * math.sqrt(power_w / max(arrival.sent_w, power_w)))

        return max([amplitudes, *rivals], key=harvest_w)

    def _path(self, powers_w: Floats) -> TonePath:
        """Return the amplifier, channel and rectenna, with the combiner set for these tone powers."""
        layout = self._layout
        subcarriers = layout.tone_subcarriers
        if (np.diff(subcarriers) != layout.width).any():
            raise InputError(
                f"tones.design: the tones of {subcarriers.size} sub-channels cannot be evenly spaced while "
                "avoiding the DC subcarrier, which takes three subcarriers for each; "
                f"set channel.subchannels to {layout.numerology.used_subcarriers // 3} or fewer"
            )
        spacing_hz = layout.width * layout.numerology.spacing_hz
        if not self._hardware:
            return TonePath(channel=self._channel.tone_paths, spacing_hz=spacing_hz, rectenna=self.rectenna)
        gains = self._hardware.tones(powers_w).gains[0]

        def gains_of_products(tone_numbers: Ints) -> Complexes:
            """Intermodulation falls on the tones' grid, also beyond them. Past ±fs/2 it is lost."""
            bins = subcarriers[0] + layout.width * tone_numbers
            return np.where(abs(bins) < gains.size / 2, gains[bins % gains.size], 0)

        impairments = self._channel.impairments
        backoff_db = impairments.pa_backoff_db
        return TonePath(
            channel=gains[subcarriers],
            spacing_hz=spacing_hz,
            rectenna=self.rectenna,
            amplifier=None if backoff_db is None else Amplifier(backoff_db, impairments.pa_smoothness),
            out_of_band_channel=gains_of_products,
        )
