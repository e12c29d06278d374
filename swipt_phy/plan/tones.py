"""The waveform of one mobile's power tones, and what its rectenna makes of that very waveform.

The tones of many mobiles are not shaped: power control sets each, and they are sent in phase.
"""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import scipy

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.errors import InputError
from swipt_phy.chain.stages import Amplifier
from swipt_phy.channel import Channel, equal_frames
from swipt_phy.channel.beams import overlap
from swipt_phy.control.time_switching import MAX_TIME_RATIO
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.costs.transmitting import Transmitting
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.problem import TABLE_DERATING, harvest_curve, has_spurs
from swipt_phy.rf.multisine import Design, TonePath
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING, Rectenna

# The diode is solved at these shares of the tones' power, most closely around the whole, where plans lie.
_SOLVED_OCTAVES = np.array(
    [-24, -18, -14, -11, -8, -6, -5, -4, -3, -2.5, -2, -1.5, -1, -0.7, -0.4, -0.2, -0.1, 0, 0.1, 0.3]
)
_TABLED_OCTAVES = np.arange(-1200, 16) / 50
# A Rapp amplifier this sharp stands for a clipping DAC. It only suggests tones: the real DAC judges them.
_HARD_SMOOTHNESS = 10.0
# A back-off or headroom below this clips the data's peaks enough to move a diode's output by a tenth.
_CLIPPING_DB = 7


@dataclass(frozen=True)
class ToneWaveform:
    amplitudes: Complexes  # of 1 W in all, by sub-channel
    gains: Floats  # from that watt to the rectenna, alike on each sub-channel
    problem: control.Problem  # whose harvester is the rectenna under this waveform


def tone_waveform(
    channel: Channel, problem: control.Problem, given_w: Floats | None = None
) -> ToneWaveform | None:
    """Return the scenario's design, or `given_w` with its phases; None if the plan's own tones will do."""
    scenario = channel.scenario
    power_w = problem.power_w if given_w is None else float(given_w.sum())
    if not (power_w and scenario.shapes_tones(is_own=given_w is not None)):
        return None
    tones = _Tones(channel, given_w)
    shape = tones.shape(power_w)
    if scenario.link == "downlink" and given_w is None:
        # These tones need only power the circuit, in the least time that the policy gives them.
        needed_w = problem.circuit_power_w * (1.0 if scenario.policy == "td-ipt" else MAX_TIME_RATIO)
        power_w = tones.least_power_w(shape, needed_w, problem.power_w)
        # The best shape depends on how strong they are.
        for _ in range(2 if power_w < problem.power_w else 0):
            shape = tones.shape(power_w)
            power_w = tones.least_power_w(shape, needed_w, problem.power_w)
    lines = tones.lines(shape, power_w)
    if scenario.plans_for_rectenna and tones.rectenna.needs_samples and lines.any():
        problem = replace(problem, harvester=tones.table(lines))
    return ToneWaveform(shape, np.full(shape.size, squared(lines).sum() / power_w), problem)


def useful_shares(channel: Channel, inputs_w: Floats) -> Floats:
    """Return the share of each tone's power past which the rectenna gives less. `inputs_w` is by mobile."""
    rectenna = channel.scenario.rectenna.build(channel.scenario.channel.carrier_hz)
    shares = [rectenna.best_input_w(input_w) / input_w if input_w else 1.0 for input_w in inputs_w.tolist()]
    return np.array(shares)[channel.owners]


def output_scales(at: Prediction) -> Floats | None:
    """Return each rectenna's output over its table's, where mobiles get power that was not meant for them.

    A diode answers to the envelope of all its tones, and a measured curve may fall past its peak. The table
    of a shaped waveform is coarse far below the budget.
    """
    link, scenario = at.link, at.link.channel.scenario
    rectenna, table = scenario.rectenna.build(scenario.channel.carrier_hz), link.problem.harvester
    if link.tone_shape is not None:
        is_off_table = at.design.tones_w.sum() < link.problem.power_w / 4 and at.design.is_uplink
    else:
        is_off_table = link.accounting.couples_mobiles or (scenario.plans_for_parts and overlap(scenario))
    if table is None or not is_off_table:
        return None
    if rectenna.needs_samples and at.design.has_tones:
        rate_hz = scenario.resolved_waveform().sample_rate_hz
        outputs_w = [_output_w(rectenna, lines, rate_hz) for lines in link.tone_lines(at.design, at.arrival)]
    elif scenario.rectenna.model == "curve":
        inputs_w = at.to_rectenna * (at.arrival.all_w if link.tone_shape is None else at.arrival.counted_w)
        outputs_w = [TABLE_DERATING * rectenna.output_w(input_w) for input_w in inputs_w]
    else:
        return None
    tabled_w = table.output(at.to_rectenna * at.arrival.counted_w)
    scales = np.divide(outputs_w, tabled_w, out=np.ones(tabled_w.size), where=tabled_w > 0)
    # The paper's algorithms count on none of the others' power, but must allow for any harm that it does.
    gains_count = link.accounting.couples_mobiles or link.tone_shape is not None
    return np.clip(scales, 1e-9, math.inf if gains_count else 1.0)


def expected_harvests_w(at: Prediction) -> Floats:
    """Return each rectenna's output under the waveform that it gets, with nothing kept in reserve."""
    link, design, scenario = at.link, at.design, at.link.channel.scenario
    rectenna, waveform = scenario.rectenna.build(scenario.channel.carrier_hz), scenario.resolved_waveform()
    inputs_w = at.to_rectenna * at.arrival.all_w
    if not (rectenna.needs_samples and inputs_w.any()):
        return rectenna.outputs_w(inputs_w)
    if design.has_tones:
        all_lines = link.tone_lines(design, at.arrival)
        return np.array(
            [_output_w(rectenna, each, waveform.sample_rate_hz) / TABLE_DERATING for each in all_lines]
        )
    # Data is as slow as noise that fills so many sub-channels evenly.
    bands_w = np.array(
        [np.bincount(design.streams.subchannels, row) for row in link.feeding_gains(design) * design.powers_w]
    )
    bands = bands_w / np.maximum(bands_w.sum(axis=1, keepdims=True), 1e-300)
    widths = (
        np.rint(1 / np.maximum((bands**2).sum(axis=1), 1 / bands.shape[1])) * equal_frames(scenario)[0].width
    )
    reach_w = 10.0 ** math.ceil(math.log10(link.problem.power_w))
    tables = (
        harvest_curve(scenario.rectenna, scenario.channel.carrier_hz, waveform, int(n), reach_w)
        for n in widths
    )
    return np.array([table.output(input_w) for table, input_w in zip(tables, inputs_w, strict=True)])


def harvest_doubts(at: Prediction) -> list[str]:
    """Say, like `Prediction.doubts`, where a rectenna's table is not of the waveform that it gets."""
    scenario = at.link.channel.scenario
    if not (scenario.plans_for_parts and scenario.rectenna.model == "diode") or at.design.has_tones:
        return []
    parts, is_fed = at.link.channel.parts, (at.to_rectenna * at.arrival.all_w).any()
    limits_db = {
        "pa_backoff_db": parts.pa_backoff_db,
        "dac_headroom_db": parts.dac_headroom_db if parts.dac_bits else None,
    }
    return [
        "the diode rectenna gets clipped data, but its harvest is predicted for unclipped data. It may "
        f"harvest 20 % more or, near its turn-on power, 30 % less; raise impairments.{key}"
        for key, limit_db in limits_db.items()
        if is_fed and limit_db is not None and limit_db < _CLIPPING_DB
    ]


def _output_w(rectenna: Rectenna, lines: Complexes, sample_rate_hz: float) -> float:
    spectrum = np.zeros(ENVELOPE_OVERSAMPLING * lines.size, np.complex128)
    spectrum[signed_bins(lines.size)] = lines
    envelope = np.fft.ifft(spectrum, norm="forward").astype(np.complex64)
    return TABLE_DERATING * rectenna.harvest_w(envelope, ENVELOPE_OVERSAMPLING * sample_rate_hz)


class _Tones:
    def __init__(self, channel: Channel, given_w: Floats | None) -> None:
        scenario = self._scenario = channel.scenario
        self._channel, self._given_w, self._layout = channel, given_w, equal_frames(scenario)[0]
        self._real_parts = Transmitting(channel, channel.tone_responses) if scenario.plans_for_parts else None
        self.rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)

    def shape(self, power_w: float) -> Complexes:
        design, size = self._scenario.tones.design, self._channel.owners.size
        shape = np.sqrt((np.ones(size) if self._given_w is None else self._given_w).astype(np.complex128))
        # An analogue combiner's weights follow the powers, so the design is made twice.
        n_passes = 2 if self._scenario.impairments.combiner == "analogue" else 1
        for _ in range(0 if design == "paper" else n_passes):
            path = self._path(squared(shape))
            matched = abs(shape) * np.exp(-1j * np.angle(path.channel))
            shape = self._designed(path, power_w) if self._given_w is None else matched
        return np.asarray(shape / np.linalg.norm(shape))

    def lines(self, shape: Complexes, power_w: float) -> Complexes:
        """Return what reaches the rectenna on each bin."""
        if self._real_parts:
            return np.asarray(self._real_parts.tones(power_w * squared(shape), np.angle(shape)).lines[0])
        arriving = shape * self._channel.tone_paths
        return self._layout.tone_lines(power_w * squared(arriving), np.angle(arriving))

    def output_w(self, lines: Complexes) -> float:
        return _output_w(self.rectenna, lines, self._layout.numerology.sample_rate_hz)

    def table(self, lines: Complexes) -> control.HarvestCurve:
        """Return the rectenna's output under these lines, and under weaker and stronger ones."""
        solved_w = np.array([self.output_w(lines * 2 ** (octaves / 2)) for octaves in _SOLVED_OCTAVES])
        # Near its threshold a diode is so steep that lines fit only on logarithmic axes.
        levels = np.interp(_TABLED_OCTAVES, _SOLVED_OCTAVES, np.log(np.maximum(solved_w, 1e-300)))
        inputs_w, outputs_w = squared(lines).sum() * 2**_TABLED_OCTAVES, np.exp(levels)
        return control.HarvestCurve(np.append(0, inputs_w), np.maximum.accumulate(np.append(0, outputs_w)))

    def least_power_w(self, shape: Complexes, needed_w: float, budget_w: float) -> float:
        """Return the tones' power that harvests `needed_w`, or the budget if that is not enough."""
        lines = self.lines(shape, budget_w)

        def excess_w(share: float) -> float:
            is_known = self._scenario.plans_for_rectenna
            output_w = self.output_w(lines * math.sqrt(share)) if is_known else share * squared(lines).sum()
            return float(output_w - needed_w)

        if needed_w == 0 or excess_w(1.0) <= 0:
            return budget_w
        return budget_w * float(scipy.optimize.brentq(excess_w, 0.0, 1.0, xtol=1e-300, rtol=1e-3))

    def _designed(self, path: TonePath, power_w: float) -> Complexes:
        design, parts, real = self._scenario.tones.design, self._channel.parts, self._real_parts
        found = path.design(design, power_w)
        if not (design == "optimal" and real and has_spurs(parts) and self.rectenna.needs_samples):
            return found
        # The search knows neither DAC nor modulator, so its result must stand against the other designs.
        rivals = [path.design(other, power_w) for other in get_args(Design) if other != design]
        # Each rail clips alone, so the envelope's limit lies up to 3 dB below the headroom.
        limiter = Amplifier(parts.dac_headroom_db - 1.5, _HARD_SMOOTHNESS)
        if parts.dac_bits and (path.amplifier is None or limiter.backoff_db < path.amplifier.backoff_db):
            rivals.append(replace(path, amplifier=limiter).design(design, power_w))

        def harvest_w(amplitudes: Complexes) -> float:
            arrival = real.tones(squared(amplitudes), np.angle(amplitudes))
            # A coarse DAC can send more than was asked, which the plan then takes back.
            return self.output_w(arrival.lines[0] * math.sqrt(power_w / max(arrival.sent_w, power_w)))

        return max([found, *rivals], key=harvest_w)

    def _path(self, powers_w: Floats) -> TonePath:
        layout, parts, subcarriers = self._layout, self._channel.parts, self._layout.tone_subcarriers
        if (np.diff(subcarriers) != layout.width).any():
            raise InputError(
                f"tones.design: the tones of {subcarriers.size} sub-channels cannot be evenly spaced while "
                "avoiding the DC subcarrier, which takes three subcarriers for each; "
                f"set channel.subchannels to {layout.numerology.used_subcarriers // 3} or fewer"
            )
        spacing_hz = layout.width * layout.numerology.spacing_hz
        if not self._real_parts:
            return TonePath(channel=self._channel.tone_paths, spacing_hz=spacing_hz, rectenna=self.rectenna)
        gains = self._real_parts.tones(powers_w).gains[0]

        def beyond(indices: Ints) -> Complexes:
            places = subcarriers[0] + layout.width * indices
            return np.where(abs(places) < gains.size / 2, gains[places % gains.size], 0)

        backoff_db = parts.pa_backoff_db
        return TonePath(
            channel=gains[subcarriers],
            spacing_hz=spacing_hz,
            rectenna=self.rectenna,
            amplifier=None if backoff_db is None else Amplifier(backoff_db, parts.pa_smoothness),
            beyond=beyond,
        )
