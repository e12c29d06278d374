"""Which streams each mobile subtracts before it decodes its own, under `mobile.cancellation`.

Each sub-channel stands by itself. A mobile first subtracts the streams that carry only energy, whose symbols
it knows. Under successive interference cancellation (SIC) it then takes the streams of the weaker owners, the
weakest first. With S_j the power that it gets of stream j, and N its noise and distortion, stream j has there

    SINR_j = S_j / (N + Σ S_i),    over the streams i ≠ j that are not yet subtracted.

The plan counts on stream j if that is at least what its code was chosen for: the SINR at its own owner or,
at a fixed rate, its threshold. Under multipath these are effective SINRs.
"""

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.channel import Channel
from swipt_phy.control.problem import ROUNDING
from swipt_phy.plan.design import Cancellation, Design, UndecodableStream
from swipt_phy.plan.link_model import Arrival, LinkModel
from swipt_phy.plan.reception import effective
from swipt_phy.scenario.mobiles import per_mobile


def planned_cancellation(link: LinkModel, design: Design, arrival: Arrival) -> Cancellation:
    """Return what the mobiles can subtract, in a design whose split ratios are settled."""
    channel = link.channel
    n_draw_streams = channel.draw_subchannels.size
    modes = np.tile(per_mobile(channel.scenario, "mobile.cancellation"), channel.n_draws)
    signals_w, noises_w = link.levels_at_mobiles(design, arrival)
    gains_over_noise = _gains_over_noise(link, design)
    is_fixed_rate = link.problem.coding == "fixed"
    thresholds = np.broadcast_to(link.problem.snr_threshold, design.n_mobiles)[design.owners]
    needed_sinrs = thresholds * (1 - design.tolerance) if is_fixed_rate else np.zeros(design.owners.size)

    def sinr_at(mobile: int, stream: int, remaining: list[int]) -> float:
        wanted = stream % n_draw_streams
        interferers = [other % n_draw_streams for other in remaining if other != stream]
        disturbance_w = noises_w[mobile, wanted] + signals_w[mobile, interferers].sum(axis=0)
        return float(effective(signals_w[mobile, wanted] / disturbance_w))

    cancelled: list[tuple[int, ...]] = [()] * design.owners.size
    undecodable = []
    for streams in _cochannel_streams(design, n_draw_streams):
        energy_streams = [stream for stream in streams if not design.has_data[stream]]
        weaker_streams: list[int] = []
        for mobile, own_streams in _weakest_owner_first(design, streams, gains_over_noise):
            if design.splits[mobile] > 0:
                subtracted = [] if modes[mobile] == "none" else energy_streams.copy()
                remaining = [stream for stream in streams if stream not in subtracted]
                for stream in weaker_streams if modes[mobile] == "successive" else ():
                    sinr = sinr_at(mobile, stream, remaining)
                    if sinr * (1 + ROUNDING) < needed_sinrs[stream]:
                        undecodable.append(UndecodableStream(mobile, stream, sinr, needed_sinrs[stream]))
                        break
                    subtracted.append(stream)
                    remaining.remove(stream)
                for stream in own_streams:
                    cancelled[stream] = tuple(subtracted)
                    if not is_fixed_rate:
                        needed_sinrs[stream] = sinr_at(mobile, stream, remaining)
            weaker_streams += own_streams
    return Cancellation(tuple(cancelled), tuple(undecodable))


def cancellation_obstacle(channel: Channel) -> str | None:
    """Say where a stream is subtracted through an estimate whose residue an aware plan cannot predict."""
    if channel.impairments.uses_pilots:
        return "with the pilot receiver"
    if not channel.responses.layout.can_synchronise:
        return "on sub-channels too narrow for pilots"
    return None


def _cochannel_streams(design: Design, n_draw_streams: int) -> list[list[int]]:
    """Return the streams that are sent on each sub-channel, of each draw if the design is a stack's."""
    groups: dict[tuple[int, int], list[int]] = {}
    for stream in np.flatnonzero(design.powers_w).tolist():
        draw = stream // n_draw_streams
        groups.setdefault((draw, design.streams.subchannels[stream]), []).append(stream)
    return list(groups.values())


def _gains_over_noise(link: LinkModel, design: Design) -> Floats:
    """Return each stream's H / (a + (1 − a) / β) at its owner, and 0 where that receiver is off."""
    antenna_share = link.antenna_noise_share
    relative_noises = antenna_share + (1 - antenna_share) / design.stream_splits
    return np.where(design.has_receiver_on, link.channel.data_gains / relative_noises, 0.0)


def _weakest_owner_first(
    design: Design, streams: list[int], gains_over_noise: Floats
) -> list[tuple[int, list[int]]]:
    """Return the owners of one sub-channel's `streams` in the order of decoding, each with its data streams.

    An owner of several counts with the best of them. Of two equal owners, the first listed is the weaker.
    """
    streams_by_owner: dict[int, list[int]] = {}
    for stream in streams:
        if design.has_data[stream]:
            streams_by_owner.setdefault(int(design.owners[stream]), []).append(stream)
    owners = sorted(streams_by_owner, key=lambda owner: gains_over_noise[streams_by_owner[owner]].max())
    return [(owner, streams_by_owner[owner]) for owner in owners]
