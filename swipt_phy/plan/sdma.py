"""Space-division multiple access: mobiles share every sub-channel, on the beams of least power.

    minimise the transmit power over beams and split ratios, such that every stream of a served mobile has
    its SINR, and every served mobile and every mobile that must be powered has its circuit's power, and
    each site keeps its budget

`beam_problem` states this as a semidefinite program on the matrices of `beam_paths`. `beam_solver` solves it,
`beam_powers` makes its limits hold exactly, and `beam_admission` chooses the mobiles for a short budget.

The program is exact for flat sub-channels and ideal hardware. Otherwise its SINR, the mean signal over the
mean interference and noise, is not the effective SINR that decides a stream's rate. The program is then
solved again, in the loop of `refinement`, with its limits moved by what the prediction finds missing or to
spare. `beam_bound` says how far from the least power that result may be.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.plan import beam_bound, beam_solver
from swipt_phy.plan.beam_admission import Attempt, Users, admit
from swipt_phy.plan.beam_paths import largest_shape, mean_paths
from swipt_phy.plan.beam_powers import FeasibleBeams
from swipt_phy.plan.beam_problem import BeamProblem
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction, predict
from swipt_phy.plan.refinement import LEAST_MARGIN, Round, refine
from swipt_phy.rf.streams import Streams
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import has_gain_list

_MAX_MOBILES = 32
_MAX_STREAMS = 512
_PROVEN = 1 + 1e-4  # a power this near its lower bound counts as the least
# How many arrays a plan holds at its peak: as large as the channel's paths, and as all the solver's blocks.
_PATH_ARRAYS = 8
_BLOCK_ARRAYS = 24
# Of the refinement. These trade time against power; the prediction decides what a plan reports.
_MAX_CORRECTION = 10.0  # factor by which a round may raise a limit
_LEAST_ELASTICITY = 1 / 16
_HARVEST_MARGIN_EXPONENT = 0.1  # a harvest is nearly linear in the power, so it takes this share of the dB
_ROUNDING = 1e-9  # of the power that is sent, over what was planned
_NOTABLE = 1.01  # a ratio of limits, or of powers, that is worth another round


def check(scenario: Scenario) -> None:
    """Refuse a scenario that this policy cannot plan."""
    impairments = scenario.impairments
    n_mobiles = scenario.n_mobiles
    faults = (
        (scenario.link == "uplink", 'plans only a downlink; use "optimal"'),
        (scenario.coding == "variable", 'plans only a fixed rate; set coding = "fixed"'),
        (scenario.channel.owners, "gives every mobile every sub-channel; leave out channel.owners"),
        (
            impairments.beam != "spherical" or impairments.pointing_error_deg,
            "forms its own beams; leave out impairments.beam and pointing_error_deg",
        ),
        (
            n_mobiles > 1 and has_gain_list(scenario),
            "needs every mobile's gain on every sub-channel; give channel.downlink_gains a row for each",
        ),
        (
            n_mobiles > _MAX_MOBILES or n_mobiles * scenario.channel.subchannels > _MAX_STREAMS,
            f"plans for up to {_MAX_MOBILES} mobiles, and mobiles times sub-channels must not exceed "
            f"{_MAX_STREAMS}; use fewer of either",
        ),
    )
    for is_at_fault, fault in faults:
        if is_at_fault:
            raise InputError(f"policy: sdma {fault}")


def solve(link: LinkModel) -> Design:
    """Return a design that sends nothing if a mobile that must be powered cannot be."""
    _check_memory(link.channel)
    planner = _BeamPlanner(link)
    budget_w = link.problem.power_w
    for_harvest_w, for_data_w = planner.lone_powers_w()
    if (for_harvest_w[planner.must_be_powered] > budget_w).any():
        return _silence(link)
    lone_powers_w = np.maximum(for_harvest_w, for_data_w)
    data_users = {int(user): float(lone_powers_w[user]) for user in np.flatnonzero(planner.has_data)}
    rates = link.problem.weights * np.log1p(planner.thresholds)
    design = admit(planner.attempt, data_users, rates, budget_w)
    return _silence(link) if design is None else design


def power_bound_w(prediction: Prediction) -> float:
    """Return a power below which no beams serve and power this plan's mobiles, with ideal hardware."""
    planner = _BeamPlanner(prediction.link)
    # Not `prediction.active`: a mobile with a battery is on even if it gets no stream.
    served = np.zeros_like(planner.has_data)
    served[prediction.design.owners[prediction.served]] = True
    problem = planner.problem(served)
    return beam_bound.least_power_w(problem, prediction.link.channel)


def _check_memory(channel: Channel) -> None:
    """Refuse at once if the machine lacks the memory, or if the process may not take it."""
    from swipt_phy.compute.memory import available_bytes  # here, since other policies need no psutil

    n_mobiles, n_subchannels, n_rows, n_elements = largest_shape(channel)
    n_directions = min(n_mobiles * n_rows * channel.array.n_sites, n_elements, beam_solver.MAX_DIRECTIONS)
    path_entries = n_mobiles * n_subchannels * n_rows * n_elements
    block_entries = (n_mobiles + 1) * n_subchannels * n_directions**2
    n_entries = _PATH_ARRAYS * path_entries + _BLOCK_ARRAYS * block_entries
    n_bytes = n_entries * np.dtype(np.complex128).itemsize
    try:
        np.empty(n_bytes, np.uint8)  # meets a limit on the address space, and touches no page
        has_memory = n_bytes <= available_bytes()
    except MemoryError:
        has_memory = False
    if not has_memory:
        raise InputError(
            f"policy: sdma needs about {n_bytes / 1e9:.2g} GB of memory for this link, which the process "
            "cannot get; use fewer mobiles, sub-channels or elements"
        )


def _silence(link: LinkModel) -> Design:
    no_power_w = np.zeros(link.channel.owners.size)
    return link.design(no_power_w, no_power_w)


class _BeamPlanner:
    """Plans for any set of data users on one channel draw. Its arrays are by mobile."""

    def __init__(self, link: LinkModel) -> None:
        n_mobiles = link.channel.scenario.n_mobiles
        self._link = link
        self._data_paths, self._harvest_paths = mean_paths(link.channel)
        self._needs_w: Floats = np.full(n_mobiles, link.problem.turn_on_w)
        self.thresholds: Floats = np.full(n_mobiles, link.problem.snr_threshold)
        self.has_data: Bools = np.full(n_mobiles, link.problem.has_data)
        self.must_be_powered: Bools = np.full(n_mobiles, link.problem.must_be_powered)

    def lone_powers_w(self) -> tuple[Floats, Floats]:
        """Return the powers below which each mobile lacks its harvest, and its SNR, even when alone."""
        best_harvest_gains = abs_squared(self._harvest_paths).sum(axis=(2, 3)).max(axis=1)
        data_gains = abs_squared(self._data_paths).sum(axis=(2, 3))
        with np.errstate(all="ignore"):  # a gain may be 0
            for_harvest_w = np.where(self._needs_w > 0, self._needs_w / best_harvest_gains, 0.0)
            for_data_w = np.where(
                self.has_data, self._link.problem.threshold_w * (1 / data_gains).sum(axis=1), 0.0
            )
        return for_harvest_w, for_data_w

    def problem(self, served: Bools) -> BeamProblem:
        """Return the limits of these data users, and of the mobiles that must be powered."""
        link_problem = self._link.problem
        n_subchannels = self._data_paths.shape[1]
        n_sites = self._link.channel.array.n_sites
        thresholds = np.where(served, self.thresholds, 0.0)
        return BeamProblem(
            data_paths=self._data_paths,
            harvest_paths=self._harvest_paths,
            thresholds=np.repeat(thresholds[:, None], n_subchannels, axis=1),
            needs_w=np.where(served | self.must_be_powered, self._needs_w, 0.0),
            antenna_noise_w=link_problem.noise_before_splitter * link_problem.noise_w,
            processing_noise_w=(1 - link_problem.noise_before_splitter) * link_problem.noise_w,
            n_sites=n_sites,
            # The admission holds the total to its budget, which for one site is enough.
            site_budget_w=link_problem.power_w / n_sites if n_sites > 1 else math.inf,
        )

    def attempt(self, users: Users) -> Attempt:
        """Return the design of least power for these data users, whatever the budget of a lone site."""
        served = np.isin(np.arange(self.has_data.size), list(users))
        problem = self.problem(served)
        scenario = self._link.channel.scenario
        if not (problem.data_users.size or problem.harvesters.size):
            return Attempt(design=_silence(self._link), power_w=0.0, costs_w=np.zeros(served.size))
        if scenario.is_selective or scenario.plans_for_parts:
            return _CorrectedProgram(self._link, problem).attempt()

        solution = beam_solver.solve(problem)
        if solution.beams is None:
            return Attempt(costs_w=solution.costs_w)
        design = _design(self._link, problem, solution.beams)
        power_w = float(design.powers_w.sum())
        # With two antennas, another combiner might do with less.
        is_least = power_w <= _PROVEN * solution.bound_w and scenario.n_antennas == 1
        if is_least and (served == self.has_data).all():
            design = replace(design, optimality_gap=0.0)
        return Attempt(design=design, power_w=power_w, costs_w=solution.costs_w)


class _CorrectedProgram:
    """The solver of the refinement loop: the program, with its limits corrected by the last prediction.

    A stream with the SINR γ in the program, and the predicted margin r over what its receiver needs, next
    aims at γ (margin/r)^(1/ε). The elasticity ε = d ln r / d ln γ is 1 unless distortion grows with the
    signal. A harvester's need is divided by the share that is predicted to arrive of the program's power.
    """

    def __init__(self, link: LinkModel, problem: BeamProblem) -> None:
        self._link = link
        # With circuits that need nothing, even a mobile that falls short of its need shows its SINR.
        self._without_circuits = replace(
            link, problem=replace(link.problem, circuit_power_w=0.0, harvester=None)
        )
        self._problem = problem
        self._trials: list[_Trial] = []
        self._costs_w = np.zeros(problem.needs_w.size)

    def attempt(self) -> Attempt:
        """The rounds do not know the total budget, so what one budget serves, any larger one serves too."""
        start = self._round(replace(self._problem, thresholds=self._problem.thresholds * LEAST_MARGIN))
        if start is None:
            return Attempt(costs_w=self._costs_w)
        best = refine(self._next_round, start)
        if not best.is_confirmed:
            return Attempt(costs_w=self._costs_w)
        return Attempt(design=best.prediction.design, power_w=_sent_w(best.prediction), costs_w=self._costs_w)

    def _next_round(self, latest: Round, margin: float) -> Round | None:
        trial = self._trials[-1]
        problem = self._problem
        rises = (margin / np.maximum(trial.sinr_margins, 1 / _MAX_CORRECTION)) ** (1 / self._elasticities())
        thresholds = np.zeros_like(problem.thresholds)
        thresholds[problem.data_users] = trial.beams.sinrs * np.minimum(rises, _MAX_CORRECTION)
        arriving_shares = np.maximum(trial.arriving_shares, 1 / _MAX_CORRECTION)
        needs_w = problem.needs_w * margin**_HARVEST_MARGIN_EXPONENT / arriving_shares
        site_budget_w = problem.site_budget_w
        if latest.prediction.power_overshoot > 1 + _ROUNDING:
            site_budget_w /= latest.prediction.power_overshoot * margin**_HARVEST_MARGIN_EXPONENT
        corrected = replace(problem, thresholds=thresholds, needs_w=needs_w, site_budget_w=site_budget_w)

        if latest.is_confirmed and self._is_settled(corrected):
            return None
        return self._round(corrected)

    def _elasticities(self) -> Floats:
        """Return ε: by the secant of the last two rounds for a stream that was short in both, or else 1."""
        latest = self._trials[-1]
        elasticities = np.ones_like(latest.sinr_margins)
        if len(self._trials) > 1:
            previous = self._trials[-2]
            with np.errstate(divide="ignore", invalid="ignore"):
                margin_changes = np.log(latest.sinr_margins / previous.sinr_margins)
                secants = margin_changes / np.log(latest.beams.sinrs / previous.beams.sinrs)
            is_known = (latest.sinr_margins < 1) & (previous.sinr_margins < 1) & (secants > 0)
            elasticities[is_known] = np.clip(secants[is_known], _LEAST_ELASTICITY, 1)
        return elasticities

    def _is_settled(self, corrected: BeamProblem) -> bool:
        """Return whether no limit would fall notably, or whether the last round saved next to nothing."""
        *earlier, latest = self._trials
        limits = np.r_[latest.targets.thresholds.ravel(), latest.targets.needs_w]
        next_limits = np.r_[corrected.thresholds.ravel(), corrected.needs_w]
        least_w = min((trial.sent_w for trial in earlier if trial.is_confirmed), default=math.inf)
        return bool((limits <= _NOTABLE * next_limits).all() or least_w <= _NOTABLE * latest.sent_w)

    def _round(self, targets: BeamProblem) -> Round | None:
        """Solve for these limits and predict the result. Return None if no beams meet them."""
        solution = beam_solver.solve(targets)
        self._costs_w = solution.costs_w
        beams = solution.beams
        if beams is None:
            return None
        prediction = predict(self._without_circuits, _design(self._link, targets, beams))
        sinr_margins = prediction.reception.margins(prediction.thresholds)[prediction.design.has_data]
        arriving_w = prediction.arrival.counted_w * prediction.link.input_derating
        is_powered = prediction.rectenna_shares * arriving_w >= self._problem.needs_w
        arriving_shares = np.ones(arriving_w.size)
        arriving_shares[targets.harvesters] = (
            arriving_w[targets.harvesters] / beams.received_w[targets.harvesters]
        )
        sent_w = beams.powers_w * (prediction.power_overshoot - _ROUNDING)
        keeps_budgets = self._problem.keeps_site_budgets(beams.weights, sent_w)
        trial = _Trial(
            targets=targets,
            beams=beams,
            sinr_margins=sinr_margins.reshape(beams.sinrs.shape),
            arriving_shares=arriving_shares,
            sent_w=_sent_w(prediction),
            is_confirmed=bool((sinr_margins >= 1).all() and is_powered.all() and keeps_budgets),
        )
        self._trials.append(trial)
        return Round(prediction, merit=(trial.is_confirmed, -trial.sent_w), is_confirmed=trial.is_confirmed)


@dataclass(frozen=True, kw_only=True)
class _Trial:
    """What a round aimed at, what the program gave, and what the prediction made of that."""

    targets: BeamProblem
    beams: FeasibleBeams
    sinr_margins: Floats  # r, (n_data_users, n_subchannels)
    arriving_shares: Floats  # by mobile: the predicted RF power over the program's
    sent_w: float
    is_confirmed: bool


def _sent_w(prediction: Prediction) -> float:
    """Return what counts against the budget: the planned power, or more if impaired hardware sends more."""
    return float(prediction.design.powers_w.sum()) * max(prediction.power_overshoot, 1)


def _design(link: LinkModel, problem: BeamProblem, beams: FeasibleBeams) -> Design:
    """Return the beams as streams: each data user's on every sub-channel, and then the energy beams."""
    data_owners = np.repeat(problem.data_users, problem.n_subchannels)
    # Every stream needs an owner. An energy beam takes the one that its sub-channel has by default.
    energy_owners = link.channel.owners[beams.subchannels[data_owners.size :]]
    owners = np.r_[data_owners, energy_owners]
    return Design(
        is_uplink=False,
        n_mobiles=problem.needs_w.size,
        streams=Streams(
            subchannels=beams.subchannels, owners=owners, beam_targets=owners, beams=beams.weights
        ),
        has_data=np.arange(owners.size) < data_owners.size,
        powers_w=beams.powers_w,
        tones_w=np.zeros(owners.size),
        tone_phases_rad=np.zeros(owners.size),
        split_ratios=beams.split_ratios,
    )
