"""Who owns what, who feeds whom, and who disturbs whom."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from swipt_phy.base.units import to_db
from swipt_phy.link.results import AllocationResult, SubchannelPlan


class Heard(NamedTuple):
    """A stream's powers at its mobile's combiner, with ideal parts."""

    signal_w: float
    interference_w: float
    noise_w: float  # what comes behind the splitter counts as so much more ahead of it

    @property
    def sinr_db(self) -> float:
        return to_db(self.signal_w / (self.interference_w + self.noise_w))


def counts_all(result: AllocationResult) -> bool:
    """Whether the plan counted all that reaches a mobile, and not only its own sub-channels."""
    return result.mobiles[0].fed_by_w is not None


def is_by_subchannel(streams: Sequence[Any]) -> bool:
    """Whether stream k lies on sub-channel k."""
    return all(stream.subchannel == k for k, stream in enumerate(streams))


def has_plain_owners(result: AllocationResult) -> bool:
    """Whether they go without saying: one mobile has every stream, or mobile k has stream k."""
    owners, n_mobiles = [stream.mobile for stream in result.subchannels], len(result.mobiles)
    return owners == ([0] * len(owners) if n_mobiles == 1 else list(range(n_mobiles)))


def data_power_w(stream: SubchannelPlan) -> float:
    return stream.downlink_power_w if stream.uplink_power_w is None else stream.uplink_power_w


def heard(result: AllocationResult, stream: SubchannelPlan) -> Heard:
    """The stream must have a predicted SNR."""
    assert stream.mobile is not None
    channel, split = result.scenario.channel, result.mobiles[stream.mobile].split_ratio or 1.0
    gain = stream.downlink_gain if stream.uplink_gain is None else stream.uplink_gain
    early = channel.noise_before_splitter
    noise_w = channel.noise_w * (early + (1 - early) / split)
    return Heard(data_power_w(stream) * gain, stream.interference_w, noise_w)


def interfered(result: AllocationResult) -> dict[int, Heard]:
    """Return every stream that is received, if any two streams share a sub-channel."""
    streams = result.subchannels
    if len({stream.subchannel for stream in streams}) == len(streams):
        return {}
    return {k: heard(result, s) for k, s in enumerate(streams) if s.predicted_snr_db is not None}


def feeders_w(result: AllocationResult, mobile: int) -> dict[int | None, float]:
    """Return a mobile's RF input by the owner of the streams that bring it. None carries only energy."""
    sums_w: dict[int | None, float] = {}
    for stream, fed_w in zip(result.subchannels, result.mobiles[mobile].fed_by_w or (), strict=True):
        sums_w[stream.mobile] = sums_w.get(stream.mobile, 0.0) + fed_w
    return sums_w


def starved(result: AllocationResult) -> list[int]:
    """Return the mobiles that must be powered, and that the plan leaves off."""
    return [m for m, mobile in enumerate(result.mobiles) if mobile.role == "energy" and not mobile.active]
