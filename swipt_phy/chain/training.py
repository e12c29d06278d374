"""Beams from the mobiles' pilots, as every element of the array receives them in its own noise.

Each mobile sends a tone on a subcarrier of its own, from its first antenna. Element e reads that bin in each
training symbol, and adds up the readings to ĥ_e. The beam is maximum-ratio for the estimate: w = ĥ* / ‖ĥ‖.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Ints, Samples
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.settings import RadioSettings, TrainingPilots
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.rf.beams import ArrayBeams
from swipt_phy.rf.responses import Responses

_BLOCK_ELEMENTS = 64  # whose samples are held at once


def with_trained_beams(responses: Responses, settings: RadioSettings) -> Responses:
    """Return the responses under the beams of one training, if the settings ask for it."""
    pilots = settings.training
    if pilots is None:
        return responses
    rng = settings.seeds.stream(Purpose.TRAINING)
    downlink_beams = _train(responses, responses.downlink_beams, responses.downlink, pilots, rng)
    if responses.uplink_beams is responses.downlink_beams:  # one array both sends and receives
        return responses.with_beams(downlink_beams, downlink_beams)
    uplink_beams = _train(responses, responses.uplink_beams, responses.uplink, pilots, rng)
    return responses.with_beams(downlink_beams, uplink_beams)


def _train(
    responses: Responses,
    beams: ArrayBeams,
    paths: Complexes,
    pilots: TrainingPilots,
    rng: np.random.Generator,
) -> ArrayBeams:
    """Return `beams` with trained weights. `paths` is that array's, (n_mobiles, n_antennas, fft_size)."""
    mobiles = np.arange(responses.n_mobiles)
    subcarriers = pilots.subcarriers
    # Of each mobile's pilot: what a perfect beam would collect, and what each element gets.
    echo_gains = responses.echo_responses[mobiles, subcarriers]
    amplitudes = math.sqrt(pilots.power_w) * paths[mobiles, 0, subcarriers] * echo_gains
    element_amplitudes = amplitudes[:, None] * beams.steering

    fft_size = responses.layout.numerology.fft_size
    tones = np.exp(2j * np.pi * np.outer(subcarriers, np.arange(fft_size)) / fft_size).astype(np.complex64)
    noise = NoiseSource(rng)
    estimates = np.zeros_like(beams.steering)
    for start in range(0, element_amplitudes.shape[1], _BLOCK_ELEMENTS):
        block = slice(start, start + _BLOCK_ELEMENTS)
        noiseless = Mixer(element_amplitudes[:, block].T)(tones)
        for _ in range(pilots.n_symbols):
            samples = noiseless.copy()
            noise.add(samples, responses.sample_noise_w())
            estimates[:, block] += estimate(samples, subcarriers).T
    return ArrayBeams(beams.steering, estimates.conj() / np.linalg.norm(estimates, axis=1, keepdims=True))


def estimate(samples: Samples, subcarriers: Ints) -> Complexes:
    """Return each element's reading of each pilot. (n_elements, fft_size) -> (n_elements, n_mobiles)."""
    return np.asarray(ofdm.demodulate(samples, samples.shape[1], 0)[:, 0, subcarriers])
