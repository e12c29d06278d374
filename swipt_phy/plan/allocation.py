"""A user's own design: checked on its way in, and written out of any plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W, MAX_SHARING_MOBILES, MAX_STREAMS_A_SUBCHANNEL
from swipt_phy.base.units import watts
from swipt_phy.channel import Channel
from swipt_phy.control.outcome import settled_splits
from swipt_phy.control.own_allocation import checked_allocation, saved_streams
from swipt_phy.control.problem import OWN_TOLERANCE, ROUNDING, non_negative
from swipt_phy.control.time_switching import MAX_TIME_RATIO
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import derated_input_w, predict, with_even_surplus
from swipt_phy.rf.streams import Streams
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile

_NORM_ERROR = 1e-4  # that single precision, or a solver, may leave in a beam
_SAME_WEIGHT = 1e-12  # a weight that is this close to a steered one is that one
# The tones, and the data, get at least this share of the slot: a little less than any policy gives them.
_MIN_TIME_SHARE = 0.9 / MAX_TIME_RATIO


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """Your own design, to stand in for a policy in `allocate`, `run`, `transfer` and `export`.

    A threshold, a circuit power or the budget counts as met if it is missed by no more than one part in 10⁴,
    as a numerical solver may leave it. Beyond that, a warning names each stream or mobile and its shortfall.

    Args:
        downlink_power_w: of the data or, in an uplink, of the power tones, in W, (streams,).
        uplink_power_w: what the owners send, in W, (streams,). Without it, a mobile spreads its surplus
            evenly.
        split_ratio: the receiver's share of the power, 0 to 1, (mobiles,). Without it, each takes the
            largest that powers its circuit.
        owners: each stream's mobile, or -1 if it carries only energy, (streams,). By default, its
            sub-channel's.
        subchannels: each stream's, (streams,); by default stream i is on sub-channel i. Downlink streams may
            share one.
        beams: (streams, elements), each of unit norm; by default MRT to the owner. An antenna receives
            `draw_channel(scenario).downlink[m, a, :, k] @ beams[i]`. Where there are tones, these are theirs.
        tone_share: to make tones and data take turns, the tones' share of the slot.
        tone_power_w: those tones in a downlink, in W, (streams,).

    Example:
        >>> even = sp.Allocation(downlink_power_w=[2.0] * 5, split_ratio=0.5)
        >>> sp.allocate("single-downlink-variable", allocation=even).own_allocation
        True
    """

    downlink_power_w: npt.ArrayLike
    uplink_power_w: npt.ArrayLike | None = None
    split_ratio: npt.ArrayLike | None = None
    owners: npt.ArrayLike | None = None
    subchannels: npt.ArrayLike | None = None
    beams: npt.ArrayLike | None = None
    tone_share: float | None = None
    tone_power_w: npt.ArrayLike | None = None


def streams_of(channel: Channel, allocation: Allocation) -> Streams:
    """Return the allocation's streams; the channel's own record, if they are no different."""
    scenario = channel.scenario
    default = channel.streams
    if allocation.owners is None and allocation.subchannels is None and allocation.beams is None:
        return default
    subchannels = _checked_subchannels(channel, allocation)
    owners = default.owners[subchannels]
    has_energy_streams = False
    if allocation.owners is not None:
        given_owners = _checked_owners(scenario, allocation.owners, subchannels.size)
        has_energy_streams = bool((given_owners < 0).any())
        # A stream of energy keeps its sub-channel's mobile as a nominal owner.
        owners = np.where(given_owners < 0, owners, given_owners)
    streams = Streams(subchannels=subchannels, owners=owners, beam_targets=owners)

    n_elements = channel.beam_weights(tones=scenario.has_tones).shape[1]
    if allocation.beams is not None:
        streams = _with_beams(channel, streams, checked_beams(allocation.beams, (owners.size, n_elements)))
    elif has_energy_streams and n_elements > 1:
        raise InputError(
            "beams: are needed, since a stream that carries only energy has no owner to steer to"
        )
    if _are_default(streams, default):
        return default
    if scenario.n_mobiles > MAX_SHARING_MOBILES:
        raise InputError(
            f"owners, subchannels and beams: can be given for up to {MAX_SHARING_MOBILES} mobiles, "
            f"not {scenario.n_mobiles}"
        )
    return streams


def _are_default(streams: Streams, default: Streams) -> bool:
    return (
        streams.beams is None
        and np.array_equal(streams.subchannels, default.subchannels)
        and np.array_equal(streams.owners, default.owners)
        and np.array_equal(streams.beam_targets, default.beam_targets)
    )


def _checked_subchannels(channel: Channel, allocation: Allocation) -> Ints:
    """Return each stream's sub-channel. Only a downlink without tones may put several streams on one."""
    subchannels = channel.streams.subchannels
    n_subchannels = subchannels.size
    if allocation.subchannels is not None:
        subchannels = _checked_indices("subchannels", allocation.subchannels, range(n_subchannels))
    elif non_negative("downlink_power_w", allocation.downlink_power_w).size > n_subchannels:
        raise InputError(
            f"subchannels: there are more streams than the {n_subchannels} sub-channel(s), "
            "so give each stream's sub-channel"
        )
    n_layers = np.bincount(subchannels).max()
    if n_layers > 1 and channel.scenario.has_tones:
        raise InputError(
            "subchannels: streams can share a sub-channel only in a downlink without power tones"
        )
    if n_layers > MAX_STREAMS_A_SUBCHANNEL:
        raise InputError(
            f"subchannels: at most {MAX_STREAMS_A_SUBCHANNEL} streams can share a sub-channel, not {n_layers}"
        )
    return subchannels


def _checked_owners(scenario: Scenario, values: npt.ArrayLike, n_streams: int) -> Ints:
    owners = _checked_indices("owners", values, range(-1, scenario.n_mobiles), n_streams)
    roles = per_mobile(scenario, "mobile.roles")
    for mobile in owners[owners >= 0]:
        if roles[mobile] == "energy":
            raise InputError(
                f'owners: mobile {mobile} has the role "energy", so it cannot own a data stream; '
                "write -1 for a stream that carries only energy"
            )
    return owners


def _checked_indices(name: str, values: npt.ArrayLike, allowed: range, n_streams: int | None = None) -> Ints:
    try:
        numbers = np.atleast_1d(values)
    except ValueError:  # a ragged list, which is refused below like an empty one
        numbers = np.zeros(0)
    is_list_of_numbers = numbers.dtype.kind in "iuf" and numbers.ndim == 1 and numbers.size > 0
    if not is_list_of_numbers or (numbers != numbers.round()).any():
        raise InputError(f"{name}: must be a list of whole numbers, one for each stream")
    if n_streams is not None and numbers.size != n_streams:
        raise InputError(f"{name}: needs a value for each of {n_streams} streams, not {numbers.size}")
    outside = numbers[(numbers < allowed.start) | (numbers >= allowed.stop)]
    if outside.size:
        raise InputError(f"{name}: must be from {allowed.start} to {allowed.stop - 1}, not {outside[0]:g}")
    return numbers.astype(np.int64)


def checked_beams(values: npt.ArrayLike, shape: tuple[int, int]) -> Complexes:
    """Return the beams with norms of exactly 1."""
    try:
        beams = np.array(values, np.complex128, ndmin=2)
    except (TypeError, ValueError):
        raise InputError("beams: must be an array of complex numbers, (streams, elements)") from None
    if beams.shape != shape:
        hint = "; transpose it" if beams.shape == shape[::-1] else ""
        raise InputError(f"beams: must have the shape (streams, elements) = {shape}, not {beams.shape}{hint}")
    norms = np.linalg.norm(beams, axis=1)
    has_unit_norm = abs(norms - 1) <= _NORM_ERROR  # false for NaN too
    if not has_unit_norm.all():
        row = has_unit_norm.argmin()
        raise InputError(
            f"beams: row {row} has a norm of {norms[row]:.6g}, but each must have 1; "
            "divide it by its norm, and put the norm's square into downlink_power_w"
        )
    return np.asarray(beams / norms[:, None])


def _with_beams(channel: Channel, streams: Streams, beams: Complexes) -> Streams:
    """Beams that are all steered ones count as such, so that pointing errors and training apply to them."""
    targets = _steering_targets(channel, streams, beams)
    if targets is not None:
        return replace(streams, beam_targets=targets)
    impairments = channel.scenario.impairments
    if impairments.beam != "spherical" or impairments.pointing_error_deg:
        raise InputError(
            "beams: your own weights are sent exactly as given, so no steering error applies to them; "
            "leave out impairments.beam and impairments.pointing_error_deg"
        )
    has_one_amplifier = impairments.pa_backoff_db is not None and beams.shape[1] == 1
    if channel.scenario.has_tones and has_one_amplifier and not np.allclose(beams, beams[0]):
        raise InputError(
            "beams: one element with an amplifier is modelled only with the same weight for every tone; "
            "make the rows equal, or leave out beams"
        )
    return replace(streams, beams=beams)


def _steering_targets(channel: Channel, streams: Streams, beams: Complexes) -> Ints | None:
    """Return the mobile whose steered beam each of these is, its owner by choice; None if any is no one's."""
    n_streams = streams.owners.size
    n_mobiles = min(channel.scenario.n_mobiles, MAX_SHARING_MOBILES)
    targets = streams.owners.copy()
    is_matched = np.zeros(n_streams, np.bool_)
    for candidates in (streams.owners, *(np.full(n_streams, mobile) for mobile in range(n_mobiles))):
        aimed = channel.with_streams(replace(streams, beam_targets=candidates))
        steered = aimed.beam_weights(tones=channel.scenario.has_tones)
        is_new_match = ~is_matched & are_same_beams(steered, beams)
        targets[is_new_match] = candidates[is_new_match]
        is_matched |= is_new_match
        if is_matched.all():
            return targets
    return None


def are_same_beams(first: Complexes, second: Complexes) -> Bools:
    """Compare beams but for rounding. (..., n_elements) -> (...)."""
    return np.asarray(abs(first - second).max(axis=-1) < _SAME_WEIGHT)


def tones_of(allocation: Allocation, link: str, n_streams: int) -> tuple[Floats, float]:
    """Return the tones' powers, and their time over the data's (0 unless they take turns)."""
    share = allocation.tone_share
    is_time_switched = share is not None
    if is_time_switched and not (isinstance(share, float) and _MIN_TIME_SHARE < share < 1 - _MIN_TIME_SHARE):
        raise InputError(f"tone_share: must be one number between 0 and 1, not {share!r}")
    if (allocation.tone_power_w is not None) != (is_time_switched and link == "downlink"):
        raise InputError(
            "tone_power_w: in a downlink, give it together with tone_share; "
            "in an uplink, leave it out and give the tones' powers as downlink_power_w"
        )
    if is_time_switched and allocation.split_ratio is not None:
        raise InputError("split_ratio: there is no splitter when tones and data take turns; leave it out")
    if link == "downlink" and not is_time_switched:
        return np.zeros(n_streams), 0.0
    name = "downlink_power_w" if link == "uplink" else "tone_power_w"
    given_w = getattr(allocation, name)
    tones_w = non_negative(name, 0.0 if given_w is None else given_w).ravel()
    if tones_w.size not in (1, n_streams) or tones_w.max() > MAX_POWER_W:
        raise InputError(f"{name}: needs {n_streams} value(s) of at most {watts(MAX_POWER_W)}")
    time_ratio = 0.0 if share is None else share / (1 - share)
    return np.full(n_streams, tones_w), time_ratio


def design_of(link: LinkModel, allocation: Allocation) -> Design:
    """Return the allocation as a design, on a link that is already under its streams."""
    problem = link.problem
    n_streams = link.channel.owners.size
    # `control` checks many draws at once, and this is a batch of one.
    downlink_w, uplink_w, splits = checked_allocation(
        problem,
        (1, n_streams),
        (1, link.n_mobiles),
        allocation.downlink_power_w,
        allocation.uplink_power_w,
        allocation.split_ratio,
    )
    if downlink_w.max() > MAX_POWER_W:
        raise InputError(f"downlink_power_w: must be at most {watts(MAX_POWER_W)}")
    given_w = downlink_w if problem.link == "downlink" else uplink_w
    data_w = np.zeros(n_streams) if given_w is None else given_w[0]
    tones_w, time_ratio = tones_of(allocation, problem.link, n_streams)
    split_ratios = None if splits is None else splits[0]
    design = link.design(data_w, tones_w, time_ratio, split_ratios=split_ratios, tolerance=OWN_TOLERANCE)
    if may_cancel(link.channel):
        design = replace(design, may_cancel=True)
    if allocation.owners is not None:
        design = replace(design, has_data=np.ravel(allocation.owners) >= 0)
    if design.is_uplink and uplink_w is None:
        return _using_tolerance(link, with_even_surplus(link, design))
    if design.has_tones or splits is not None:
        return design
    return _using_tolerance(link, design)


def may_cancel(channel: Channel) -> bool:
    """Whether `mobile.cancellation` applies to an own allocation's streams: some must share a sub-channel."""
    return set(channel.scenario.mobile.cancellation) != {"none"} and len(channel.layer_streams) > 1


def is_over_budget(sent_w: npt.ArrayLike, budget_w: float) -> Bools:
    """Tell whether an own allocation that sends this much breaks the budget."""
    return np.asarray(np.asarray(sent_w) > budget_w * (1 + OWN_TOLERANCE + ROUNDING))


def _using_tolerance(link: LinkModel, design: Design) -> Design:
    """Let a mobile use its circuit's tolerance where that brings more of its streams to the threshold.

    An open split ratio or uplink power is what the circuit leaves over. Where that is little, a tiny
    shortfall of the whole is a large one of the SNR, though the solver's own choice met both limits.
    """
    if link.problem.coding == "variable":
        return design
    strict = predict(link, design)
    if not (design.has_data & ~strict.served).any():
        return design
    if design.is_uplink:
        eased_design = with_even_surplus(link, design, design.tolerance)
    else:
        input_w = derated_input_w(link, design, strict.arrival)
        splits = settled_splits(link.problem.eased(design.tolerance), input_w, None)
        eased_design = replace(design, split_ratios=splits)
    eased = predict(link, eased_design)
    benefits = design.per_mobile(saved_streams(strict.snrs, strict.served, eased.snrs, eased.served)) > 0
    if not benefits.any():
        return design
    if design.is_uplink:
        powers_w = np.where(benefits[design.owners], eased_design.powers_w, design.powers_w)
        return replace(design, powers_w=powers_w)
    return replace(design, split_ratios=np.where(benefits, eased_design.splits, strict.design.splits))


def allocation_of(channel: Channel, design: Design) -> Allocation:
    """Return the allocation that repeats a design, beams included."""
    is_time_switched = design.time_ratio > 0
    return Allocation(
        downlink_power_w=design.downlink_w.copy(),
        uplink_power_w=design.powers_w.copy() if design.is_uplink else None,
        split_ratio=None if design.has_tones else design.splits.copy(),
        owners=np.where(design.has_data, design.owners, -1),
        subchannels=design.streams.subchannels.copy(),
        beams=channel.with_streams(design.streams).beam_weights(tones=design.has_tones).copy(),
        tone_share=1 - design.data_share if is_time_switched else None,
        tone_power_w=design.tones_w.copy() if is_time_switched and not design.is_uplink else None,
    )
