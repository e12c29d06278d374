"""Trained beams: how the pilots are sent, and the gain that the beams are expected to keep."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Ints, squared
from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.rf.responses import Responses

_MOST_SAMPLES = 2**33  # of all elements together: about half a minute
# The chances with which one training may turn out worse than the harvest, and than the MCS, allow for.
RARE, _SELDOM = 1e-5, 5e-3


@dataclass(frozen=True)
class Training:
    """Of one array, by mobile. With ρ the SNR of an element's estimate, (ρ + 1/M) / (ρ + 1) remains."""

    snrs: Floats
    n_elements: int

    @property
    def gains(self) -> Floats:
        return (self.snrs + 1 / self.n_elements) / (self.snrs + 1)

    def quantile(self, chance: float) -> Floats:
        """Return the gain that one training falls below with this chance, over the expected one.

        Its odds are the estimate's power along the true beam over that across it: a non-central F.
        """
        if self.n_elements == 1:
            return np.ones_like(self.snrs)
        across = self.n_elements - 1
        # Far above this the function fails, and the gain is 1 to four digits.
        snrs = np.minimum(self.snrs, 1e4)
        odds = scipy.special.ncfdtri(2, 2 * across, 2 * self.n_elements * snrs, chance) / across
        return np.asarray(odds / (1 + odds) / Training(snrs, self.n_elements).gains)


@dataclass(frozen=True)
class TrainingLuck:
    """One training leaves a beam a little better or worse than expected. By mobile, how far that reaches."""

    arrival_reach_w: Floats
    snr_share: Floats  # that an MCS can count on

    @classmethod
    def of(
        cls, feeding: Training, data: Training, own_w: Floats, sidelobes_w: Floats, stray_w: Floats
    ) -> "TrainingLuck":
        """What the errors of others' beams scatter, `stray_w`, is Rayleigh and beats with their sidelobes."""
        own_reach = np.maximum(1 - feeding.quantile(RARE), feeding.quantile(1 - RARE) - 1)
        most_stray_w = stray_w * -math.log(RARE)
        return cls(
            own_w * own_reach + most_stray_w + 2 * np.sqrt(most_stray_w * np.maximum(sidelobes_w, 0)),
            np.minimum(data.quantile(_SELDOM), 1),
        )


def pilot_subcarriers(responses: Responses) -> Ints:
    """Each mobile sends a tone from its first antenna. They lie evenly over the band."""
    layout, n_mobiles = responses.layout, responses.n_mobiles
    places = layout.tone_subcarriers if n_mobiles <= layout.n_subchannels else layout.subcarriers.ravel()
    if n_mobiles > places.size:
        raise InputError(
            f"impairments.beam: beam training needs a subcarrier for each of {n_mobiles} mobiles, "
            f"but the waveform has {places.size}; use fewer mobiles"
        )
    return places[(2 * np.arange(n_mobiles) + 1) * places.size // (2 * n_mobiles)]


def training_of(channel: Channel, *, uplink: bool) -> Training:
    """Only a full-duplex array has a second half to train; otherwise one beam serves both ways."""
    responses, parts = channel.responses, channel.parts
    paths = responses.uplink if uplink and channel.scenario.is_full_duplex else responses.downlink
    n_elements, layout = responses.downlink_beams.weights.shape[1], responses.layout
    if n_elements * parts.training_symbols * layout.numerology.fft_size > _MOST_SAMPLES:
        raise InputError(
            f"impairments.training_symbols: training {n_elements} elements for so long would take over "
            f"{_MOST_SAMPLES:,} samples; use fewer symbols, and raise impairments.training_power_w"
        )
    mobiles, subcarriers = np.arange(responses.n_mobiles), pilot_subcarriers(responses)
    gains = squared(paths[mobiles, 0, subcarriers] * responses.echo_responses[mobiles, subcarriers])
    energy = parts.training_power_w * parts.training_symbols * gains
    return Training(energy / (n_elements * responses.noise_w / layout.width), n_elements)


def after_training(channel: Channel, trained: Responses) -> Channel:
    """Return the channel with the beams that one training gave, which a prediction then takes as known."""
    known = replace(channel)
    toned, *layers = (
        replace(each, downlink_beams=trained.downlink_beams, uplink_beams=trained.uplink_beams)
        for each in (channel.tone_responses, *channel.layers)
    )
    vars(known).update(
        layers=tuple(layers),
        tone_responses=toned,
        parts=channel.parts.model_copy(update={"beam": "spherical"}),
    )
    return known


def training_energy_j(channel: Channel) -> float:
    numerology, parts = channel.responses.layout.numerology, channel.parts
    energy = parts.training_power_w * parts.training_symbols * numerology.symbol_samples
    return energy / numerology.sample_rate_hz
