"""Which of the power that reaches a mobile a plan counts on.

The paper gives each mobile a private beam, and counts only what lies on the mobile's own sub-channels.
Where mobiles share a link, a plan counts every stream at every mobile. `accounting_for` chooses between
the two, and the link model carries the choice.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Floats, abs_squared
from swipt_phy.base.limits import MAX_SHARING_MOBILES
from swipt_phy.base.notices import Notice
from swipt_phy.channel import Channel
from swipt_phy.channel.beams import beams_overlap
from swipt_phy.channel.validity import check_arrivals
from swipt_phy.plan.design import Design
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import feature_beyond_paper

PAPER_POLICIES = ("paper", "td-ipt")


class Accounting(ABC):
    """Below, P_s is the power of stream s or of its tone, and H[m, s] its power gain to mobile m."""

    # Whether a stream powers others than its owner. The paper's solvers then do not apply.
    couples_mobiles: bool

    @abstractmethod
    def rf_power_w(self, channel: Channel, design: Design) -> Floats:
        """Return the RF power counted at each mobile with ideal hardware, (n_mobiles,)."""

    @abstractmethod
    def neglected_w(self, channel: Channel, design: Design) -> Floats:
        """Return what arrives beside `rf_power_w`, noise apart, (n_mobiles,)."""

    @abstractmethod
    def counted_bins(self, channel: Channel, spectra_w: Floats) -> Floats:
        """Return the mobiles' spectra, (n_mobiles, n_bins), with zeros on the bins that do not count."""

    @abstractmethod
    def counted_gains(self, design: Design, gains: Floats) -> Floats:
        """Return H, (n_mobiles, n_streams), with zeros for the streams that do not count."""

    @abstractmethod
    def data_widths(self, scenario: Scenario) -> tuple[int, int | None]:
        """Return how many subcarriers the data counted at a mobile fills: at most and, if less, at least."""

    def warnings(self, scenario: Scenario) -> Iterator[Notice]:
        """Warn where power that arrives is left out."""
        yield from ()


class AllStreams(Accounting):
    """R_m = Σ_s P_s H[m, s], over all streams."""

    couples_mobiles = True

    def rf_power_w(self, channel: Channel, design: Design) -> Floats:
        draw_powers_w = design.supply_w.reshape(channel.n_draws, -1, 1)
        draw_gains = supply_gains(channel, design).reshape(channel.n_draws, -1, draw_powers_w.shape[1])
        return (draw_gains @ draw_powers_w).ravel()

    def neglected_w(self, channel: Channel, design: Design) -> Floats:
        return np.zeros(design.n_mobiles)

    def counted_bins(self, channel: Channel, spectra_w: Floats) -> Floats:
        return spectra_w

    def counted_gains(self, design: Design, gains: Floats) -> Floats:
        return gains

    def data_widths(self, scenario: Scenario) -> tuple[int, int | None]:
        n_subcarriers = scenario.resolved_waveform().used_subcarriers
        return n_subcarriers, n_subcarriers // scenario.channel.subchannels


class OwnSubchannels(Accounting):
    """The paper's model: R_m = Σ_s P_s H[m, s], over the streams that mobile m owns."""

    couples_mobiles = False

    def rf_power_w(self, channel: Channel, design: Design) -> Floats:
        gains = channel.tone_gains if design.has_tones else channel.downlink_gains
        return design.per_mobile(design.supply_w * gains)

    def neglected_w(self, channel: Channel, design: Design) -> Floats:
        """These are the sidelobes of the other mobiles' beams."""
        responses = channel.responses
        weights = channel.antenna_weights(tones=design.has_tones, powers_w=design.supply_w)
        if design.has_tones:
            bin_powers_w = abs_squared(responses.layout.tone_lines(design.supply_w))
        else:
            bin_powers_w = responses.layout.bin_powers_w(design.supply_w)
        gains = abs_squared(responses.combined(weights, uplink=False) * responses.coupling)
        return np.asarray((gains * (1 - responses.mobile_masks.real)) @ bin_powers_w)

    def counted_bins(self, channel: Channel, spectra_w: Floats) -> Floats:
        return np.asarray(spectra_w * channel.responses.mobile_masks.real)

    def counted_gains(self, design: Design, gains: Floats) -> Floats:
        is_owner = design.owners == np.arange(design.n_mobiles)[:, None]
        return np.where(is_owner, gains, 0.0)

    def data_widths(self, scenario: Scenario) -> tuple[int, int | None]:
        n_subcarriers = scenario.resolved_waveform().used_subcarriers // scenario.n_mobiles
        if scenario.users == "single":
            return n_subcarriers, n_subcarriers // scenario.channel.subchannels
        return n_subcarriers, None

    def warnings(self, scenario: Scenario) -> Iterator[Notice]:
        """Warn where overlapping beams bring the mobiles power that this accounting leaves out."""
        if not beams_overlap(scenario):
            return
        if scenario.n_mobiles > MAX_SHARING_MOBILES:
            yield Notice(
                f"With more than {MAX_SHARING_MOBILES} mobiles, the plan counts only the power on each "
                "mobile's own sub-channel. Where beams overlap, mobiles harvest more than predicted.",
                "overlap",
                code="overlap-with-many-mobiles",
            )
        else:
            cure = "time-switching" if scenario.divides_slot else "optimal"
            yield Notice(
                f'The beams overlap, but the policy "{scenario.policy}" counts only the power on each '
                f'mobile\'s own sub-channel. Set policy = "{cure}" to plan with all the power that arrives.',
                "overlap",
                code="overlap-ignored-by-policy",
            )


ALL_STREAMS = AllStreams()
OWN_SUBCHANNELS = OwnSubchannels()


def accounting_for(scenario: Scenario, *, is_own: bool = False) -> Accounting:
    """Return the accounting of the scenario's policy, or of a user's own powers on the default streams."""
    if scenario.policy == "sdma" and not is_own:
        return ALL_STREAMS
    if scenario.n_mobiles > MAX_SHARING_MOBILES or (scenario.policy in PAPER_POLICIES and not is_own):
        return OWN_SUBCHANNELS
    return ALL_STREAMS if feature_beyond_paper(scenario) or beams_overlap(scenario) else OWN_SUBCHANNELS


def supply_gains(channel: Channel, design: Design) -> Floats:
    """Return H, (n_mobiles, n_streams): the power gain of each tone or, without tones, of each stream."""
    gains: Floats = abs_squared(channel.received_amplitudes(tones=design.has_tones)).mean(axis=2)
    check_arrivals(channel.scenario, gains)
    return gains
