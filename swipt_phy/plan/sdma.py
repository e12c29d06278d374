"""Space-division multiple access: mobiles share every sub-channel, on the beams of least power."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.channel import Channel
from swipt_phy.channel.beams import directions
from swipt_phy.channel.draws import DOWN
from swipt_phy.plan import beam_solver
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import predict
from swipt_phy.rf.streams import Streams
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import has_gain_list

# The solver's time grows with the sixth power of the directions that the channels span.
_MOST_MOBILES, _MOST_DIRECTIONS, _MOST_STREAMS = 32, 16, 512
_WEAKEST = 1e-9  # amplitude of a direction that counts, relative to the strongest
# Where the solver's model is not the whole truth, each round aims this far above the limits.
_OVERSHOOTS_DB = (0.02, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0)
_MOST_RISE = 10.0  # of a threshold in a round
_WASTE = from_db(0.2)  # a first round that passes every threshold by more than this is not the last


def check(scenario: Scenario) -> None:
    parts, n_mobiles = scenario.impairments, scenario.n_mobiles
    faults = (
        (scenario.link == "uplink", 'plans only a downlink; use "optimal"'),
        (scenario.coding == "variable", 'plans only a fixed rate; set coding = "fixed"'),
        (scenario.channel.owners, "gives every mobile every sub-channel; leave out channel.owners"),
        (
            parts.beam != "spherical" or parts.pointing_error_deg,
            "forms its own beams; leave out impairments.beam and pointing_error_deg",
        ),
        (
            n_mobiles > 1 and has_gain_list(scenario),
            "needs every mobile's gain on every sub-channel; give channel.downlink_gains a row for each",
        ),
        (
            n_mobiles > _MOST_MOBILES or n_mobiles * scenario.channel.subchannels > _MOST_STREAMS,
            f"plans for up to {_MOST_MOBILES} mobiles, and mobiles times sub-channels must not exceed "
            f"{_MOST_STREAMS}; use fewer of either",
        ),
    )
    for is_at_fault, fault in faults:
        if is_at_fault:
            raise InputError(f"policy: sdma {fault}")


def solve(link: LinkModel) -> Design:
    """Drop the costliest mobile with data until the rest fit the budget, then take back any that still do."""
    planner, nothing = _Planner(link), np.zeros(link.channel.owners.size)
    served, dropped = planner.candidates.copy(), []
    design, costs = planner.attempt(served)
    while design is None and served.any():
        dropped.append(np.where(served, costs / planner.worths, -1).argmax())
        served[dropped[-1]] = False
        design, costs = planner.attempt(served)
    if design is None:
        return link.design(nothing, nothing)
    for mobile in dropped[-2::-1]:
        served[mobile] = True
        more = planner.attempt(served)[0]
        design, served[mobile] = more or design, more is not None
    return design if (served == link.problem.has_data).all() else replace(design, optimality_gap=math.nan)


class _Planner:
    def __init__(self, link: LinkModel) -> None:
        problem, scenario = link.problem, link.channel.scenario
        self._link, self._paths, ones = link, _paths(link.channel), np.ones(scenario.n_mobiles)
        _span(self._paths)  # so that a refusal does not depend on the budget
        self._thresholds, self._needs_w = problem.snr_threshold * ones, problem.turn_on_w * ones
        self._is_exact = not (scenario.is_selective or scenario.plans_for_parts)
        self.worths: Floats = problem.weights * np.log1p(self._thresholds)
        # What is out of reach even alone need not go to the solver.
        gains, self._has_data = squared(self._paths).sum(axis=(2, 3)), problem.has_data & (ones > 0)
        with np.errstate(all="ignore"):
            is_fed = (self._needs_w <= problem.power_w * gains.max(axis=1)) | (self._needs_w == 0)
            is_heard = problem.threshold_w * (1 / gains).sum(axis=1) <= problem.power_w
        self._is_hopeless = (~is_fed & ~self._has_data).any()
        self.candidates: Bools = self._has_data & is_fed & is_heard & ~self._is_hopeless

    def attempt(self, served: Bools) -> tuple[Design | None, Floats]:
        """Return the design for these mobiles and for those that must be powered, and each one's cost.

        With real parts or uneven sub-channels, limits are raised by what the prediction finds missing.
        """
        link, problem, nothing = self._link, self._link.problem, np.zeros(self._link.channel.owners.size)
        needs_w = np.where(served | ~self._has_data, self._needs_w, 0.0)
        if self._is_hopeless or not (served.any() or needs_w.any()):
            return None if self._is_hopeless else link.design(nothing, nothing), 0 * self.worths
        bases = _span(self._paths[served | (needs_w > 0)])
        demands = beam_solver.Demands(
            paths=self._paths @ bases,
            thresholds=(self._thresholds * served)[:, None] + nothing,
            needs_w=needs_w,
            noise_w=problem.noise_w,
            late_noise_w=(1 - problem.noise_before_splitter) * problem.noise_w,
        )
        # With circuits that need nothing, even a mobile that falls short shows its SINR.
        unfed = replace(link, problem=replace(problem, circuit_power_w=0.0, harvester=None))
        best, is_stream = None, demands.thresholds > 0
        steps = np.ones(is_stream.sum())
        for number, overshoot in enumerate(map(from_db, _OVERSHOOTS_DB)):
            found = beam_solver.solve(demands, problem.power_w if self._is_exact else 2 * problem.power_w)
            if (beams := found.beams) is None:
                break
            design, power_w = self._design(beams, bases, served), beams.powers_w.sum()
            if self._is_exact:
                is_proven = (
                    power_w <= found.bound_w * (1 + beam_solver.CLOSE)
                    and link.channel.scenario.n_antennas == 1
                )
                design = replace(design, optimality_gap=0.0 if is_proven else math.nan)
                return design if power_w <= problem.power_w else None, found.costs
            real = predict(unfed, design)
            reached = (real.effective_snrs / real.thresholds)[design.has_data]
            counted_w = real.arrival.counted_w * real.link.trusted
            holds = (reached >= 1).all() and (real.to_rectenna * counted_w >= needs_w).all()
            if holds and power_w * max(real.excess, 1) <= problem.power_w:
                best = design if best is None or power_w < best.powers_w.sum() else best
                if number or reached.min(initial=math.inf) <= _WASTE:
                    break
            elif found.bound_w > 2 * problem.power_w:
                break
            thresholds, kept = 0 * demands.thresholds, counted_w / np.maximum(beams.arrivals_w, 1e-300)
            # Under distortion a stream gains only a part of a rise, so its steps grow while it stays short.
            steps = np.where((reached < 1) & (number > 1), 2 * steps, 1)
            rises = (overshoot / np.maximum(reached, 1 / _MOST_RISE)) ** steps
            thresholds[is_stream] = beams.sinrs * np.minimum(rises, _MOST_RISE * overshoot)
            demands = replace(
                demands,
                thresholds=thresholds,
                needs_w=needs_w * overshoot**0.1 / np.maximum(kept, 1 / _MOST_RISE),
            )
        return best, found.costs

    def _design(self, beams: beam_solver.Beams, bases: Complexes, served: Bools) -> Design:
        link, subchannels = self._link, beams.subchannels
        talkers = np.repeat(np.flatnonzero(served), len(bases))
        owners = np.r_[talkers, link.channel.owners[subchannels[talkers.size :]]]
        weights = np.array([bases[k] @ each for k, each in zip(subchannels, beams.weights, strict=True)])
        return Design(
            is_uplink=False,
            n_mobiles=served.size,
            streams=Streams(subchannels=subchannels, owners=owners, aims=owners, beams=weights),
            has_data=np.arange(owners.size) < talkers.size,
            powers_w=beams.powers_w,
            tones_w=np.zeros(owners.size),
            tone_phases_rad=np.zeros(owners.size),
            split_ratios=beams.splits,
        )


def _paths(channel: Channel) -> Complexes:
    """Return the fewest rows A for which a beam w brings ‖A w‖² out of the combiner, on average.

    -> (n_mobiles, n_subchannels, n_rows, n_elements)
    """
    if (elements := channel.paths.way(DOWN).elements) is None:
        amplitudes = np.sqrt(squared(channel.combined(tones=False)).mean(axis=2))
        return np.asarray(amplitudes[:, :, None, None] * directions(channel.scenario)[:, None, None])
    places = channel.paths.places(tones=False)
    rows = np.einsum("mak,maekn->mkne", channel.antenna_weights(tones=False), elements[..., places])
    _, sizes, unit_rows = np.linalg.svd(rows / math.sqrt(places.shape[1]), full_matrices=False)
    return np.asarray((sizes[..., None] * unit_rows)[:, :, : _rank(sizes)])


def _span(paths: Complexes) -> Complexes:
    """Return orthonormal columns for all that these mobiles hear. -> (n_subchannels, n_elements, n)."""
    even = paths / np.maximum(np.linalg.norm(paths, axis=(2, 3), keepdims=True), 1e-300)
    _, sizes, rows = np.linalg.svd(np.concatenate(list(even), axis=1), full_matrices=False)
    if (rank := _rank(sizes)) > _MOST_DIRECTIONS:
        raise InputError(
            f"policy: sdma plans for a channel matrix of rank up to {_MOST_DIRECTIONS}, but this one has "
            f"rank {rank}; use fewer elements or mobiles, or a channel that is flat within a sub-channel"
        )
    return np.asarray(rows[:, :rank].conj().mT)


def _rank(sizes: Floats) -> int:
    return max(int((sizes > _WEAKEST * sizes[..., :1]).sum(axis=-1).max()), 1)
