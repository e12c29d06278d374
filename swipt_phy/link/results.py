"""What `allocate`, `run` and `transfer` return. A field that does not apply is None."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Samples
from swipt_phy.base.records import NOT_STORED, Record
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.plan.accounting import ALL_STREAMS, OWN_SUBCHANNELS
from swipt_phy.plan.allocation import Allocation, allocation_of
from swipt_phy.plan.design import Design
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class SubchannelPlan(Record):
    """One stream of a plan. Gains are of power, and powers are as sent."""

    mobile: int | None  # None: it carries only energy
    subchannel: int = 0
    downlink_gain: float
    uplink_gain: float | None
    downlink_power_w: float  # of the data; in an uplink, of the power tone
    uplink_power_w: float | None
    tone_power_w: float | None
    predicted_snr_db: float | None
    effective_snr_db: float | None = None  # the flat SNR with the same capacity; in a run, as measured
    tone_phase_rad: float | None = None
    interference_w: float = 0.0  # from the other streams on its sub-channel, at its mobile's combiner
    cancelled: tuple[int, ...] = ()  # the streams that its owner subtracts first; they are no interference
    # Under `impairments.aware`: the paper's formula, and what each impairment takes from it.
    ideal_snr_db: float | None = None
    losses_db: dict[str, float] | None = field(default=None, hash=False)


@dataclass(frozen=True, kw_only=True)
class MobilePlan(Record):
    """One mobile of a plan."""

    role: Literal["both", "energy", "data"] = "both"
    active: bool
    split_ratio: float | None
    predicted_rf_input_w: float
    predicted_harvest_w: float  # a lower bound, where the plan knows a nonlinear rectenna
    eirp_w: float | None
    power_density_w_per_m2: float | None
    # With trained beams: the SNR of an element's estimate, and what the pilots cost the mobile.
    training_snr_db: float | None = None
    training_energy_j: float | None = None
    # Where a plan counts all that arrives: what each stream, or its tone, brings of the RF input.
    fed_by_w: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class AllocationResult(Record):
    """What `allocate` returns: the analytical outcome of power control on one channel draw.

    docs/reference/results.md lists every field, and `to_dict()` returns them as JSON types.

    Attributes:
        spectral_efficiency: the predicted sum rate over the count of sub-channels, in bit/s/Hz.
        feasible: whether every mobile that is `always_on`, or has the role "energy", is powered; without
            one, whether any stream is served.
        subchannels: a row for each stream, with its `mobile`, `downlink_power_w` and `predicted_snr_db`.
        mobiles: a row for each, with `active`, `split_ratio` and `predicted_harvest_w`.
        warnings: what you should know, though nothing failed.

    Example:
        >>> result = sp.allocate("single-downlink-variable")
        >>> result.feasible, len(result.subchannels), result.mobiles[0].active
        (True, 5, True)
    """

    format: int = 1
    scenario: Scenario = field(repr=False)
    own_allocation: bool  # the caller's powers stood in for the policy
    spectral_efficiency: float
    provably_optimal: bool
    optimality_gap: float | None
    feasible: bool
    required_power_w: float | None  # if infeasible: each site's budget that would serve one stream
    extra_power_w: float | None
    subchannels: tuple[SubchannelPlan, ...]
    mobiles: tuple[MobilePlan, ...]
    site_powers_w: tuple[float, ...] = ()  # what each site is to send: of data and tones, the stronger
    tone_share: float | None = None  # of the slot, where tones and data take turns
    # If no power can bring a stream to a fixed rate's threshold: the most that it gets, and why.
    ceiling_db: float | None = None
    ceiling_part: str | None = None
    # Of the converters that there are, whether given or chosen by the plan.
    dac_headroom_db: float | None = None
    adc_headroom_db: float | None = None
    warnings: tuple[str, ...] = ()
    _design: Design = field(repr=False, compare=False, metadata=NOT_STORED)
    _trained_weights: Complexes | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)

    @property
    def allocation(self) -> Allocation:
        """The `Allocation` that repeats this plan, beams included."""
        return allocation_of(draw_channel(self.scenario), self._design)


def design_of(result: AllocationResult) -> Design:
    """Return what the radios were told. For reports: a `Design` is no part of the public API."""
    return result._design


def trained_weights_of(result: AllocationResult) -> Complexes | None:
    """Return the transmit beams that a run trained, if any. -> (n_mobiles, n_elements)."""
    return result._trained_weights


def problem_of_result(result: AllocationResult) -> control.Problem:
    """Return the power-control problem that the plan solved, with its table of the rectenna."""
    accounting = OWN_SUBCHANNELS if result.mobiles[0].fed_by_w is None else ALL_STREAMS
    return problem_of(result.scenario, accounting)


def channel_of(result: AllocationResult) -> Channel:
    """Return the channel as the plan's streams met it, from the draw that the scenario fixes."""
    return draw_channel(result.scenario).with_streams(result._design.streams)


@dataclass(frozen=True, kw_only=True)
class SubchannelResult(SubchannelPlan):
    """One stream of a run. Bits are counted ahead of the decoder, and blocks behind it."""

    predicted_effective_snr_db: float | None = None
    measured_snr_db: float | None = None
    tolerance_db: float | None = None
    evm_percent: float | None = None
    qam: int | None = None
    code_rate: float | None = None
    filler: bool = False
    bits: int = 0
    bit_errors: int = 0
    expected_bit_errors: float | None = None
    blocks: int | None = None
    block_errors: int | None = None
    goodput: float = 0.0
    uncancelled_share: float | None = None  # of its OFDM symbols, on which cancellation failed


@dataclass(frozen=True, kw_only=True)
class MobileResult(MobilePlan):
    """One mobile of a run. It is `active` if the plan counts on it, and `powered` if its harvest sufficed."""

    powered: bool
    rf_input_w: float
    measured_harvest_w: float
    neglected_harvest_w: float
    harvest_tolerance_w: float
    sent_power_w: float | None
    beam_gain: float = 1.0  # of its transmit beam as it was formed, over a perfect one's


@dataclass(frozen=True, kw_only=True)
class RateBreakdown(Record):
    """Where the paper's rate goes, in bit/s/Hz of the sample rate: `shannon` less the rest is `delivered`."""

    shannon: float
    coding_and_modulation: float
    lost_blocks: float
    pilots: float
    preamble_and_header: float
    cyclic_prefix: float
    guard_band: float
    delivered: float


@dataclass(frozen=True, kw_only=True)
class RunResult(AllocationResult):
    """What `run` returns: an allocation, what its waveform delivered, and whether the two agree.

    It has the fields of `AllocationResult` too. docs/reference/results.md lists them all.

    Attributes:
        verdict: "pass" or "fail"; `failures` has a line for each failed check.
        measured_spectral_efficiency: the paper's formula at the measured SNRs, in bit/s/Hz.
        throughput_bps: the payload that arrived, in bit/s.
        subchannels: a row for each stream, with `measured_snr_db`, `bit_errors` and `block_errors`.
        mobiles: a row for each, with `powered`, `rf_input_w` and `measured_harvest_w`.
        stages: with `keep_samples`, the first frame's complex64 samples at each stage, by name.

    Example:
        >>> result = sp.run("single-downlink-variable")
        >>> result.verdict, result.mobiles[0].powered
        ('pass', True)
    """

    subchannels: tuple[SubchannelResult, ...]
    mobiles: tuple[MobileResult, ...]
    verdict: Literal["pass", "fail"]
    failures: tuple[str, ...]
    symbols: int
    samples: int
    transmit_power_w: float
    measured_spectral_efficiency: float  # the paper's formula at the measured effective SNRs
    goodput: float
    goodput_if_powered: float  # had no downlink mobile fallen short of its circuit's power
    throughput_bps: float
    rate_breakdown: RateBreakdown
    tone_samples: int | None = None  # that were played
    resolution_db: float | None = None  # the least hidden loss of signal that the verdict would catch
    own_parts: tuple[str, ...] = ()  # the names in `parts`
    # With `keep_samples`: the first frame at each stage of the chain, by name.
    stages: dict[str, Samples] = field(default_factory=dict, repr=False, compare=False, metadata=NOT_STORED)


@dataclass(frozen=True, kw_only=True)
class TransferResult(Record):
    """What `transfer` returns: bytes that went through a link.

    Attributes:
        data: as long as what was sent, and zero where lost.
        lost: (start, stop) of each run of lost bytes.
        complete: whether nothing was lost.
        run: the link's `RunResult`.

    Example:
        >>> result = sp.transfer("single-downlink-variable", b"hello")
        >>> result.data, result.lost
        (b'hello', ())
    """

    data: bytes = field(repr=False, metadata=NOT_STORED)  # as long as what was sent; zero where lost
    lost: tuple[tuple[int, int], ...]  # (start, stop) of each run of lost bytes
    complete: bool
    run: RunResult = field(repr=False)
    warnings: tuple[str, ...] = ()
