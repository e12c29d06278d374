"""Plays an allocation frame by frame, and measures what happens."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Bools, Bytes, Floats, Samples
from swipt_phy.dsp.meter import PowerMeter
from swipt_phy.errors import InputError
from swipt_phy.limits import MAX_MOBILE_SAMPLES
from swipt_phy.link.channel import owners
from swipt_phy.link.downlink import DownlinkChain
from swipt_phy.link.hardware import Hardware
from swipt_phy.link.harvesting import Harvester, ToneChain
from swipt_phy.link.layout import equal_frames
from swipt_phy.link.measurement import FrameOutcome, Harvest, Measurement
from swipt_phy.link.planning import Plan, has_tones
from swipt_phy.link.streams import RECEIVER_MARGIN_DB, choose_formats
from swipt_phy.link.transmitter import Transmitter
from swipt_phy.link.uplink import UplinkChain
from swipt_phy.parallel import Progress, ordered_map

# The chance that a correct link fails, shared evenly among a run's checks.
FALSE_ALARM_CHANCE = 2e-4
_BATCH_FRAMES = 8
# Relative error of a power measured on single-precision samples.
_HARVEST_ROUNDING = 5e-7


@dataclass(frozen=True, kw_only=True)
class Observation:
    """All that a run measured."""

    transmitter: Transmitter
    n_frames: int
    miss_chance: float  # of each check
    tones: Measurement | None
    data: Measurement
    harvests: list[Harvest]
    powered: Bools
    neglected_w: Floats
    sent_shares: Floats  # what each uplink mobile sent of its planned power
    stages: dict[str, Samples]

    @property
    def transmits(self) -> list[PowerMeter]:
        """The base station's power while it sent tones, and while it sent data."""
        return [part.transmit for part in (self.tones, self.data) if part and part.transmit.n_readings]


class Simulation:
    """Sets the radios as the plan says. Only their settings, never its predictions, reach the chains."""

    def __init__(self, plan: Plan, *, workers: int, keep_samples: bool, progress: Progress | None) -> None:
        self._scenario = scenario = plan.scenario
        self._workers, self._keep_samples, self._progress = workers, keep_samples, progress
        layout, self._n_frames = equal_frames(scenario)
        if scenario.n_mobiles * layout.n_samples > MAX_MOBILE_SAMPLES:
            raise InputError(
                f"channel.subchannels: {scenario.n_mobiles} mobiles with frames of {layout.n_samples} "
                f"samples pass the limit of {MAX_MOBILE_SAMPLES} samples; use fewer or shorter ones"
            )
        self._hardware = Hardware(scenario, layout)
        self._harvester = Harvester(scenario, layout)
        margin_db = RECEIVER_MARGIN_DB if self._hardware.uses_pilots else 0.0
        self._formats = choose_formats(
            scenario, plan.data_powers_w, plan.snrs, layout.stream_symbols, margin_db
        )
        self._transmitter = Transmitter(layout, self._formats, plan.data_powers_w, scenario.seed)
        self._tone_powers_w, self._split_ratios = plan.tone_powers_w, plan.allocations.split_ratio[0]
        self._is_heard = plan.snrs > 0
        self._miss_chance = FALSE_ALARM_CHANCE / (2 * self._is_heard.sum() + 2 * scenario.n_mobiles + 2)
        self._stages: dict[str, Samples] = {}
        self._frames_done = 0

    def observe(
        self, payload: Bytes | None = None, deliver: Callable[[Transmitter, FrameOutcome], None] | None = None
    ) -> Observation:
        """Run for `run.symbols`, or as much longer as `payload` needs. `deliver` sees every data frame."""
        scenario, transmitter = self._scenario, self._transmitter
        if payload is not None and transmitter.frame_bytes:
            self._n_frames = max(self._n_frames, math.ceil(payload.size / transmitter.frame_bytes))

        tones, shares = None, np.ones(scenario.n_mobiles)
        if has_tones(scenario):
            tone_chain = ToneChain(scenario, self._hardware, self._harvester, self._tone_powers_w)
            tones, neglected_w = self._play(tone_chain.simulate), tone_chain.air.neglected_w()

        chain: DownlinkChain | UplinkChain
        if scenario.link == "uplink" and tones:
            shares = self._affordable_shares(self._harvests(tones))
            powers_w = transmitter.powers_w * shares[owners(scenario)]
            transmitter = Transmitter(transmitter.layout, self._formats, powers_w, scenario.seed)
            chain = UplinkChain(
                scenario, self._hardware, transmitter, self._heard(powers_w), self._tone_powers_w
            )
        else:
            heard, harvester = self._heard(transmitter.powers_w), None if tones else self._harvester
            chain = DownlinkChain(scenario, self._hardware, transmitter, heard, self._split_ratios, harvester)
            if not tones:
                neglected_w = (1 - self._split_ratios) * chain.air.neglected_w()

        data = self._play(
            lambda outcome: chain.simulate(outcome, payload),
            (lambda outcome: deliver(transmitter, outcome)) if deliver else None,
        )
        harvests = self._harvests(tones or data)
        return Observation(
            transmitter=transmitter,
            n_frames=self._n_frames,
            miss_chance=self._miss_chance,
            tones=tones,
            data=data,
            harvests=harvests,
            powered=np.array([harvest.powers(scenario.mobile.circuit_power_w) for harvest in harvests]),
            neglected_w=neglected_w,
            sent_shares=shares,
            stages=self._stages,
        )

    def _play(
        self, simulate: Callable[[FrameOutcome], None], each: Callable[[FrameOutcome], None] | None = None
    ) -> Measurement:
        def play_batch(first: int) -> tuple[Measurement, list[FrameOutcome]]:
            batch_total, wanted = Measurement(), []
            for number in range(max(first, 0), min(first + _BATCH_FRAMES, self._n_frames)):
                outcome = FrameOutcome(number, keeps_samples=self._keep_samples and number == 0)
                simulate(outcome)
                batch_total.include(outcome.measurement)
                if each or outcome.keeps_samples:
                    wanted.append(outcome)
            return batch_total, wanted

        total, n_passes = Measurement(), 2 if has_tones(self._scenario) else 1
        # The first batch is one frame, as no other starts before it ends.
        firsts = range(1 - _BATCH_FRAMES, self._n_frames, _BATCH_FRAMES)
        for first, (batch_total, outcomes) in zip(
            firsts, ordered_map(play_batch, firsts, self._workers), strict=True
        ):
            total.include(batch_total)
            for outcome in outcomes:
                self._stages |= outcome.stages
                if each:
                    each(outcome)
            if self._progress:
                done = self._frames_done + min(first + _BATCH_FRAMES, self._n_frames)
                self._progress(done, n_passes * self._n_frames)
        self._frames_done += self._n_frames
        return total

    def _heard(self, powers_w: Floats) -> list[list[int]]:
        is_heard, mobile_of = self._is_heard & (powers_w > 0), owners(self._scenario)
        return [np.flatnonzero(is_heard & (mobile_of == m)).tolist() for m in range(self._scenario.n_mobiles)]

    def _harvests(self, measurement: Measurement) -> list[Harvest]:
        return [
            self._harvester.harvest(measurement, m, self._miss_chance)
            for m in range(self._scenario.n_mobiles)
        ]

    def _affordable_shares(self, harvests: list[Harvest]) -> Floats:
        """A mobile sends its planned power, or its measured surplus if that is less."""
        planned_w = np.bincount(owners(self._scenario), self._transmitter.powers_w)
        harvest_w = np.array([harvest.dc_w for harvest in harvests])
        surplus_w = harvest_w - self._scenario.mobile.circuit_power_w
        # In a quiet channel the whole planned power can be smaller than the harvest's rounding error.
        is_short = (planned_w > 0) & (planned_w - surplus_w > _HARVEST_ROUNDING * harvest_w)
        return np.divide(np.maximum(surplus_w, 0), planned_w, out=np.ones(len(harvests)), where=is_short)
