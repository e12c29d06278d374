"""A measured response under the base station's beams, one for each sub-channel."""

import functools

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints
from swipt_phy.channel.draws import DOWN, UP, owners
from swipt_phy.channel.layout import equal_frames
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.response.subcarriers import OnBins


def measured_shapes(scenario: Scenario) -> Complexes:
    """-> (direction, n_mobiles, n_antennas, fft_size). Data that goes down leaves the uplink unused."""
    is_uplink = scenario.link == "uplink"
    return _shapes(
        scenario.response_on_bins(),
        scenario.response_on_bins(uplink=True) if is_uplink else None,
        equal_frames(scenario)[0],
        tuple(owners(scenario).tolist()),
        scenario.is_full_duplex,
    ).copy()


@functools.lru_cache(maxsize=2)
def _shapes(
    down: OnBins, up: OnBins | None, layout: FrameLayout, mobiles: tuple[int, ...], is_full_duplex: bool
) -> Complexes:
    if up is None:
        return np.array([_under_beams(down.gains, layout, mobiles, layout.subcarriers)] * 2)
    gains = [down.gains, up.gains]
    if is_full_duplex:
        n_elements = down.gains.shape[2]
        gains[DOWN] = gains[DOWN][:, :1, : (n_elements + 1) // 2]
        gains[UP] = gains[UP][:, -1:, -max(n_elements // 2, 1) :]
    return np.array(
        [
            _under_beams(gains[DOWN], layout, mobiles, layout.tone_subcarriers[:, None]),
            _under_beams(gains[UP], layout, mobiles, layout.subcarriers),
        ]
    )


def _under_beams(gains: Complexes, layout: FrameLayout, mobiles: tuple[int, ...], aims: Ints) -> Complexes:
    """Fold in the beam that brings most power to each sub-channel's mobile, over its subcarriers `aims`.

    On a flat sub-channel with one antenna, that is the maximum-ratio beam. Every mobile hears it.
    """
    if gains.shape[2] == 1:
        return gains[:, :, 0]
    beamed = np.empty_like(gains[:, :, 0])
    for k, mobile in enumerate(mobiles):
        rows = gains[mobile][..., aims[k]].transpose(0, 2, 1).reshape(-1, gains.shape[2])
        beam = np.linalg.svd(rows, full_matrices=False).Vh[0].conj()
        # Its phase is free: the first antenna's mean gain is made real, so that tones arrive in phase.
        beam *= np.exp(-1j * np.angle((rows[: aims.shape[1]] @ beam).sum()))
        bins = layout.subchannel_of_bins == k
        beamed[..., bins] = beam @ gains[..., bins]
    return beamed
