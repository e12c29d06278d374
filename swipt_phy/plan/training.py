"""Trained beams: how the pilots are sent, and the gain that the beams are expected to keep."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.rf.responses import Responses

_MOST_SAMPLES = 2**33  # of all elements together: about half a minute
# The probability that one training turns out worse than a plan allows for: in the harvest, and in the MCS.
HARVEST_OUTAGE = 1e-5
_MCS_OUTAGE = 5e-3
# Far above this SNR the F distribution's quantile function fails, and the gain is 1 to four digits.
_HIGHEST_SNR = 1e4


@dataclass(frozen=True)
class Training:
    """The training of one array of M elements, each of which estimates a mobile's channel at the SNR ρ.

    The estimate has the energy X along the true steering vector, and Y in the other M − 1 dimensions. The
    beam that is matched to it keeps the share g = X / (X + Y) of a perfect beam's power gain.
    """

    snrs: Floats  # ρ, by mobile
    n_elements: int  # M

    @property
    def gains(self) -> Floats:
        """The expected g, taken as E[X] / E[X + Y] = (ρ + 1/M) / (ρ + 1)."""
        return (self.snrs + 1 / self.n_elements) / (self.snrs + 1)

    def quantile(self, probability: float) -> Floats:
        """Return the g that one training falls below with this probability, over the expected g.

        (M − 1) X / Y has the F distribution with 2 and 2 (M − 1) degrees of freedom and noncentrality 2 M ρ.
        """
        if self.n_elements == 1:
            return np.ones_like(self.snrs)
        n_other_dimensions = self.n_elements - 1
        snrs = np.minimum(self.snrs, _HIGHEST_SNR)
        f_quantiles = scipy.special.ncfdtri(
            2, 2 * n_other_dimensions, 2 * self.n_elements * snrs, probability
        )
        energy_ratios = f_quantiles / n_other_dimensions  # X / Y
        return np.asarray(energy_ratios / (1 + energy_ratios) / Training(snrs, self.n_elements).gains)


@dataclass(frozen=True)
class TrainingSpread:
    """How far one training may leave each mobile from what is expected."""

    rf_input_spread_w: Floats  # the RF power that arrives stays within this of its expectation
    snr_share: Floats  # of the expected SNR, that an MCS can count on

    @classmethod
    def of(
        cls, feeding: Training, data: Training, own_w: Floats, sidelobes_w: Floats, stray_w: Floats
    ) -> "TrainingSpread":
        """Return the bounds for the trainings of the beams that power the mobiles, and of their data's.

        A mobile expects `own_w` from its own beam, `sidelobes_w` from the others' sidelobes, and `stray_w`
        from their errors. The last is Rayleigh, so its power passes S = `stray_w` · ln(1/p) with the
        probability p. In phase with sidelobes of the power L, that adds S + 2 √(S L).
        """
        own_deviation = np.maximum(
            1 - feeding.quantile(HARVEST_OUTAGE), feeding.quantile(1 - HARVEST_OUTAGE) - 1
        )
        most_stray_w = stray_w * -math.log(HARVEST_OUTAGE)
        beat_w = 2 * np.sqrt(most_stray_w * np.maximum(sidelobes_w, 0))
        return cls(
            rf_input_spread_w=own_w * own_deviation + most_stray_w + beat_w,
            snr_share=np.minimum(data.quantile(_MCS_OUTAGE), 1),
        )


def pilot_subcarriers(responses: Responses) -> Ints:
    """Return the subcarrier of each mobile's pilot tone. They lie evenly over the band."""
    layout = responses.layout
    n_mobiles = responses.n_mobiles
    candidates = layout.tone_subcarriers if n_mobiles <= layout.n_subchannels else layout.subcarriers.ravel()
    if n_mobiles > candidates.size:
        raise InputError(
            f"impairments.beam: beam training needs a subcarrier for each of {n_mobiles} mobiles, "
            f"but the waveform has {candidates.size}; use fewer mobiles"
        )
    # The middle of each of n_mobiles equal parts.
    return candidates[(2 * np.arange(n_mobiles) + 1) * candidates.size // (2 * n_mobiles)]


def pilot_paths(responses: Responses, paths: Complexes) -> Complexes:
    """Return the amplitude of each pilot, which its mobile's first antenna sends, under a perfect beam.

    `paths` is `responses.downlink` or `responses.uplink`. -> (n_mobiles,)
    """
    mobiles = np.arange(responses.n_mobiles)
    subcarriers = pilot_subcarriers(responses)
    return np.asarray(paths[mobiles, 0, subcarriers] * responses.echo_responses[mobiles, subcarriers])


def training_of(channel: Channel, *, uplink: bool) -> Training:
    """Return the training with ρ = P N G / (M σ²).

    A pilot of the power P is sent for N symbols, M elements share its path gain G, and σ² is one subcarrier's
    noise. Only a full-duplex array has a second half to train; otherwise one beam serves both ways.
    """
    responses = channel.responses
    impairments = channel.impairments
    layout = responses.layout
    n_elements = responses.array.n_elements
    if n_elements * impairments.training_symbols * layout.numerology.fft_size > _MOST_SAMPLES:
        raise InputError(
            f"impairments.training_symbols: training {n_elements} elements for so long would take over "
            f"{_MOST_SAMPLES:,} samples; use fewer symbols, and raise impairments.training_power_w"
        )
    paths = responses.uplink if uplink and channel.scenario.is_full_duplex else responses.downlink
    path_gains = abs_squared(pilot_paths(responses, paths))
    summed_signal_w = impairments.training_power_w * impairments.training_symbols * path_gains
    return Training(summed_signal_w / (n_elements * responses.noise_w / layout.width), n_elements)


def after_training(channel: Channel, trained: Responses) -> Channel:
    """Return the channel with the beams that one training gave, which a prediction then takes as known."""

    def with_trained_beams(responses: Responses) -> Responses:
        return responses.with_beams(trained.downlink_beams, trained.uplink_beams)

    known = replace(channel)
    # Fill in the copy's cached properties, so that it never makes steered beams of its own.
    vars(known).update(
        layers=tuple(with_trained_beams(layer) for layer in channel.layers),
        tone_responses=with_trained_beams(channel.tone_responses),
        impairments=channel.impairments.model_copy(update={"beam": "spherical"}),
    )
    return known


def training_energy_j(channel: Channel) -> float:
    """Return what one mobile spends on its pilot."""
    numerology = channel.responses.layout.numerology
    impairments = channel.impairments
    summed_samples_w = impairments.training_power_w * impairments.training_symbols * numerology.symbol_samples
    return summed_samples_w / numerology.sample_rate_hz
