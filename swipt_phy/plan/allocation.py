"""A user's own design: checked on its way in, and written out of any plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W, MAX_SHARING_MOBILES, MAX_STREAMS_A_SUBCHANNEL
from swipt_phy.channel import Channel
from swipt_phy.control.outcome import settled_splits
from swipt_phy.control.own_allocation import checked_allocation, saved_streams
from swipt_phy.control.problem import OWN_TOLERANCE, ROUNDING, non_negative
from swipt_phy.control.time_switching import MAX_TIME_RATIO
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import predict, trusted_input_w, with_even_surplus
from swipt_phy.rf.streams import Streams
from swipt_phy.scenario.mobiles import per_mobile

_NORM_ERROR = 1e-4  # that single precision, or a solver, may leave in a beam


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


def streams_of(channel: Channel, own: Allocation) -> Streams:
    """Return the allocation's streams; the channel's own record, if they are no different."""
    scenario, default = channel.scenario, channel.streams
    if own.owners is None and own.subchannels is None and own.beams is None:
        return default
    n_subchannels, subchannels = default.owners.size, default.subchannels
    if own.subchannels is not None:
        subchannels = _numbers("subchannels", own.subchannels, 0, n_subchannels, None)
    elif non_negative("downlink_power_w", own.downlink_power_w).size > n_subchannels:
        raise InputError(
            f"subchannels: there are more streams than the {n_subchannels} sub-channel(s), "
            "so give each stream's sub-channel"
        )
    if (most := np.bincount(subchannels).max()) > 1 and scenario.has_tones:
        raise InputError(
            "subchannels: streams can share a sub-channel only in a downlink without power tones"
        )
    if most > MAX_STREAMS_A_SUBCHANNEL:
        raise InputError(
            f"subchannels: at most {MAX_STREAMS_A_SUBCHANNEL} streams can share a sub-channel, not {most}"
        )
    owners = default.owners[subchannels]
    if own.owners is not None:
        given = _numbers("owners", own.owners, -1, scenario.n_mobiles, subchannels.size)
        if (has_none := given[(given >= 0) & (per_mobile(scenario, "mobile.roles")[given] == "energy")]).size:
            raise InputError(
                f'owners: mobile {has_none[0]} has the role "energy", so it cannot own a data stream; '
                "write -1 for a stream that carries only energy"
            )
        owners = np.where(given < 0, owners, given)
    streams = Streams(subchannels=subchannels, owners=owners, aims=owners)
    n_elements = channel.beam_weights(tones=scenario.has_tones).shape[1]
    if own.beams is not None:
        streams = _beamed(channel, streams, _beams(own.beams, (owners.size, n_elements)))
    elif own.owners is not None and (given < 0).any() and n_elements > 1:
        raise InputError(
            "beams: are needed, since a stream that carries only energy has no owner to steer to"
        )
    if streams.beams is None and all(
        np.array_equal(vars(streams)[key], vars(default)[key]) for key in ("subchannels", "owners", "aims")
    ):
        return default
    if scenario.n_mobiles > MAX_SHARING_MOBILES:
        raise InputError(
            f"owners, subchannels and beams: can be given for up to {MAX_SHARING_MOBILES} mobiles, "
            f"not {scenario.n_mobiles}"
        )
    return streams


def tones_of(own: Allocation, link: str, n_streams: int) -> tuple[Floats, float]:
    """Return the tones' powers, and their time over the data's."""
    share = own.tone_share
    if share is not None and not (
        isinstance(share, float) and 0.9 / MAX_TIME_RATIO < share < 1 - 0.9 / MAX_TIME_RATIO
    ):
        raise InputError(f"tone_share: must be one number between 0 and 1, not {share!r}")
    if (own.tone_power_w is not None) != (share is not None and link == "downlink"):
        raise InputError(
            "tone_power_w: in a downlink, give it together with tone_share; "
            "in an uplink, leave it out and give the tones' powers as downlink_power_w"
        )
    if share is not None and own.split_ratio is not None:
        raise InputError("split_ratio: there is no splitter when tones and data take turns; leave it out")
    name = "downlink_power_w" if link == "uplink" else "tone_power_w"
    tones_w = non_negative(name, 0.0 if getattr(own, name) is None else getattr(own, name)).ravel()
    if tones_w.size not in (1, n_streams) or tones_w.max() > MAX_POWER_W:
        raise InputError(f"{name}: needs {n_streams} value(s) of at most {MAX_POWER_W:g} W")
    return np.resize(tones_w, n_streams), 0.0 if share is None else share / (1 - share)


def design_of(link: LinkModel, own: Allocation) -> Design:
    """The link is under the allocation's streams."""
    problem, n_streams = link.problem, link.channel.owners.size
    given = own.downlink_power_w, own.uplink_power_w, own.split_ratio
    downlink_w, uplink_w, splits = checked_allocation(problem, (1, n_streams), (1, link.trusted.size), *given)
    if downlink_w.max() > MAX_POWER_W:
        raise InputError(f"downlink_power_w: must be at most {MAX_POWER_W:g} W")
    data_w = downlink_w if problem.link == "downlink" else 0 * downlink_w if uplink_w is None else uplink_w
    design = link.design(data_w[0], *tones_of(own, problem.link, n_streams))
    design = replace(design, tolerance=OWN_TOLERANCE, split_ratios=None if splits is None else splits[0])
    if own.owners is not None:
        design = replace(design, has_data=np.ravel(own.owners) >= 0)
    if design.is_uplink and uplink_w is None:
        return _saving_streams(link, with_even_surplus(link, design))
    return design if design.has_tones or splits is not None else _saving_streams(link, design)


def is_over_budget(sent_w: npt.ArrayLike, budget_w: float) -> Bools:
    """Tell whether an own allocation that sends this much breaks the budget."""
    return np.asarray(np.asarray(sent_w) > budget_w * (1 + OWN_TOLERANCE + ROUNDING))


def _saving_streams(link: LinkModel, design: Design) -> Design:
    """Let a mobile use its circuit's tolerance where that brings more of its streams to the threshold.

    An open split ratio or uplink power is what the circuit leaves over. Where that is little, a tiny
    shortfall of the whole is a large one of the SNR, though the solver's own choice met both limits.
    """
    if link.problem.coding == "variable":
        return design
    exact = predict(link, design)
    if not (design.has_data & ~exact.served).any():
        return design
    if design.is_uplink:
        eased = with_even_surplus(link, design, design.tolerance)
    else:
        input_w = trusted_input_w(link, design, exact.arrival)
        splits = settled_splits(link.problem.eased(design.tolerance), input_w, None)
        eased = replace(design, split_ratios=splits)
    tried = predict(link, eased)
    saves = design.per_mobile(saved_streams(exact.snrs, exact.served, tried.snrs, tried.served)) > 0
    if not saves.any():
        return design
    if design.is_uplink:
        return replace(design, powers_w=np.where(saves[design.owners], eased.powers_w, design.powers_w))
    return replace(design, split_ratios=np.where(saves, eased.splits, exact.design.splits))


def allocation_of(channel: Channel, design: Design) -> Allocation:
    takes_turns = design.tone_odds > 0
    return Allocation(
        downlink_power_w=design.downlink_w.copy(),
        uplink_power_w=design.powers_w.copy() if design.is_uplink else None,
        split_ratio=None if design.has_tones else design.splits.copy(),
        owners=np.where(design.has_data, design.owners, -1),
        subchannels=design.streams.subchannels.copy(),
        beams=channel.under(design.streams).beam_weights(tones=design.has_tones).copy(),
        tone_share=1 - design.data_share if takes_turns else None,
        tone_power_w=design.tones_w.copy() if takes_turns and not design.is_uplink else None,
    )


def _numbers(name: str, values: npt.ArrayLike, least: int, stop: int, size: int | None) -> Ints:
    try:
        numbers = np.atleast_1d(values)
    except ValueError:
        numbers = np.array([None])
    if (
        numbers.dtype.kind not in "iuf"
        or numbers.ndim != 1
        or not numbers.size
        or (numbers != numbers.round()).any()
    ):
        raise InputError(f"{name}: must be a list of whole numbers, one for each stream")
    if size not in (None, numbers.size):
        raise InputError(f"{name}: needs a value for each of {size} streams, not {numbers.size}")
    if (outside := numbers[(numbers < least) | (numbers >= stop)]).size:
        raise InputError(f"{name}: must be from {least} to {stop - 1}, not {outside[0]:g}")
    return numbers.astype(np.int64)


def _beams(values: npt.ArrayLike, shape: tuple[int, int]) -> Complexes:
    try:
        beams = np.array(values, np.complex128, ndmin=2)
    except (TypeError, ValueError):
        raise InputError("beams: must be an array of complex numbers, (streams, elements)") from None
    if beams.shape != shape:
        hint = "; transpose it" if beams.shape == shape[::-1] else ""
        raise InputError(f"beams: must have the shape (streams, elements) = {shape}, not {beams.shape}{hint}")
    norms = np.linalg.norm(beams, axis=1)
    if (bad := np.flatnonzero(~(abs(norms - 1) <= _NORM_ERROR))).size:
        raise InputError(
            f"beams: row {bad[0]} has a norm of {norms[bad[0]]:.6g}, but each must have 1; "
            "divide it by its norm, and put the norm's square into downlink_power_w"
        )
    return np.asarray(beams / norms[:, None])


def _beamed(channel: Channel, streams: Streams, beams: Complexes) -> Streams:
    """Beams that are all steered ones count as such, so that pointing errors and training apply to them."""
    aims, tones = streams.owners.copy(), channel.scenario.has_tones
    is_steered = np.zeros(aims.size, np.bool_)
    others = (np.full(aims.size, m) for m in range(min(channel.scenario.n_mobiles, MAX_SHARING_MOBILES)))
    for tried in (streams.owners, *others):
        steered = channel.under(replace(streams, aims=tried)).beam_weights(tones=tones)
        is_new = ~is_steered & (abs(steered - beams).max(axis=1) < 1e-12)
        aims[is_new], is_steered = tried[is_new], is_steered | is_new
        if is_steered.all():
            return replace(streams, aims=aims)
    parts = channel.scenario.impairments
    if parts.beam != "spherical" or parts.pointing_error_deg:
        raise InputError(
            "beams: your own weights are sent exactly as given, so no steering error applies to them; "
            "leave out impairments.beam and impairments.pointing_error_deg"
        )
    if tones and parts.pa_backoff_db is not None and beams.shape[1] == 1 and not np.allclose(beams, beams[0]):
        raise InputError(
            "beams: one element with an amplifier is modelled only with the same weight for every tone; "
            "make the rows equal, or leave out beams"
        )
    return replace(streams, beams=beams)
