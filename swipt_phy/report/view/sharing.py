"""On a link that mobiles share: who owns each stream, whose streams power whom, and the interference."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from swipt_phy.base.units import to_db
from swipt_phy.link.results import AllocationResult, SubchannelPlan
from swipt_phy.scenario.mobiles import must_be_powered


class StreamLevels(NamedTuple):
    """A stream's planned powers at the output of its receiver's combiner, with ideal hardware."""

    signal_w: float
    interference_w: float
    noise_w: float  # referred to the splitter's input

    @property
    def sinr_db(self) -> float:
        return to_db(self.signal_w / (self.interference_w + self.noise_w))


def counts_all_streams(result: AllocationResult) -> bool:
    """Whether the plan counted every stream that reaches a mobile, and not only its own sub-channels."""
    return result.mobiles[0].fed_by_w is not None


def is_by_subchannel(streams: Sequence[Any]) -> bool:
    """Whether stream k lies on sub-channel k. The streams may be planned, exported or received."""
    return all(stream.subchannel == k for k, stream in enumerate(streams))


def has_obvious_owners(result: AllocationResult) -> bool:
    """Whether one mobile has every stream, or mobile k has stream k."""
    owners = [stream.mobile for stream in result.subchannels]
    if len(result.mobiles) == 1:
        return all(owner == 0 for owner in owners)
    return owners == list(range(len(result.mobiles)))


def data_power_w(stream: SubchannelPlan) -> float:
    """Return the transmit power of a stream's data, whichever way it travels."""
    return stream.downlink_power_w if stream.uplink_power_w is None else stream.uplink_power_w


def stream_levels(result: AllocationResult, stream: SubchannelPlan) -> StreamLevels:
    """Return the levels of a stream that has a predicted SNR.

    Of a sub-channel's noise σ², the share α is antenna noise, and the rest is processing noise, which is
    added after the splitter has passed the share β to the receiver. Referred to the splitter's input,
    the noise is σ² (α + (1 − α) / β).
    """
    assert stream.mobile is not None
    channel = result.scenario.channel
    split_ratio = result.mobiles[stream.mobile].split_ratio
    if not split_ratio:  # no splitter is in use
        split_ratio = 1.0
    gain = stream.downlink_gain if stream.uplink_gain is None else stream.uplink_gain
    antenna_share = channel.noise_before_splitter
    noise_w = channel.noise_w * (antenna_share + (1 - antenna_share) / split_ratio)
    return StreamLevels(data_power_w(stream) * gain, stream.interference_w, noise_w)


def levels_under_interference(result: AllocationResult) -> dict[int, StreamLevels]:
    """Return the levels of each received stream, by its index; nothing unless streams share a sub-channel."""
    streams = result.subchannels
    if len({stream.subchannel for stream in streams}) == len(streams):
        return {}
    return {
        k: stream_levels(result, stream)
        for k, stream in enumerate(streams)
        if stream.predicted_snr_db is not None
    }


def rf_input_by_owner_w(result: AllocationResult, mobile: int) -> dict[int | None, float]:
    """Return a mobile's RF input by the owner of the streams that bring it; energy streams are under None."""
    inputs_w: dict[int | None, float] = {}
    for stream, input_w in zip(result.subchannels, result.mobiles[mobile].fed_by_w or (), strict=True):
        inputs_w[stream.mobile] = inputs_w.get(stream.mobile, 0.0) + input_w
    return inputs_w


def unpowered_mobiles(result: AllocationResult) -> list[int]:
    """Return the mobiles that must be powered, and that the plan leaves off."""
    is_required = must_be_powered(result.scenario)
    return [m for m, mobile in enumerate(result.mobiles) if is_required[m] and not mobile.active]
