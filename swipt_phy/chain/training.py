"""Beams from the mobiles' pilots, as every element of the array receives them in its own noise."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints, Samples
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.settings import RadioSettings, TrainingPilots
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.rf.responses import Beams, Responses

_BLOCK_ELEMENTS = 64


def with_trained_beams(responses: Responses, settings: RadioSettings) -> Responses:
    """Return the responses under maximum-ratio beams for the estimates, if the settings ask for training."""
    if (pilots := settings.training) is None:
        return responses
    rng, places = (
        settings.seeds.stream(Purpose.TRAINING),
        (np.arange(responses.n_mobiles), pilots.subcarriers),
    )

    def trained(beams: Beams, paths: Complexes) -> Beams:
        amplitudes = math.sqrt(pilots.power_w) * paths[:, 0][places] * responses.echo_responses[places]
        return _train(beams, responses, pilots, amplitudes, rng)

    down = up = trained(responses.downlink_beams, responses.downlink)
    if responses.uplink_beams is not responses.downlink_beams:
        up = trained(responses.uplink_beams, responses.uplink)
    return replace(responses, downlink_beams=down, uplink_beams=up)


def _train(
    beams: Beams, responses: Responses, sent: TrainingPilots, amplitudes: Complexes, rng: np.random.Generator
) -> Beams:
    """`amplitudes` is what the whole array would collect of each mobile's pilot."""
    layout, subcarriers = responses.layout, sent.subcarriers
    fft_size, noise = layout.numerology.fft_size, NoiseSource(rng)
    pilots = np.exp(2j * np.pi * np.outer(subcarriers, np.arange(fft_size)) / fft_size).astype(np.complex64)
    arrivals, estimates = amplitudes[:, None] * beams.responses, np.zeros_like(beams.responses)
    for start in range(0, arrivals.shape[1], _BLOCK_ELEMENTS):
        block = slice(start, start + _BLOCK_ELEMENTS)
        clean = Mixer(arrivals[:, block].T)(pilots)
        for _ in range(sent.n_symbols):
            samples = clean.copy()
            noise.add(samples, responses.sample_noise_w())
            estimates[:, block] += estimate(samples, subcarriers).T
    return Beams(beams.responses, estimates.conj() / np.linalg.norm(estimates, axis=1, keepdims=True))


def estimate(samples: Samples, subcarriers: Ints) -> Complexes:
    """Return each element's reading of each pilot. (n_elements, fft_size) -> (n_elements, n_mobiles)."""
    return np.asarray(ofdm.demodulate(samples, samples.shape[1], 0)[:, 0, subcarriers])
