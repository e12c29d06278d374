"""Each implementation of the array's channel, against plain sums over its H[m, a, e, f]."""

import numpy as np
import pytest

from swipt_phy.rf.beams import Precoder, precode
from swipt_phy.rf.compact_channel import CompactChannel
from swipt_phy.rf.element_channel import ElementChannel

N_MOBILES, N_ANTENNAS, N_ELEMENTS, N_BINS = 3, 2, 5, 16
FREQUENCIES = np.arange(N_BINS).reshape(2, -1)
SUBCHANNEL_OF_BINS = np.arange(N_BINS) // 8


def gaussians(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


ANTENNA_WEIGHTS = gaussians(0, N_MOBILES, N_ANTENNAS, 2)
BIN_WEIGHTS = ANTENNA_WEIGHTS[..., SUBCHANNEL_OF_BINS]


@pytest.fixture(params=["compact", "per element"])
def array_and_h(request):
    if request.param == "per element":
        h = gaussians(1, N_MOBILES, N_ANTENNAS, N_ELEMENTS, N_BINS)
        return ElementChannel(h, FREQUENCIES, SUBCHANNEL_OF_BINS), h
    paths = gaussians(1, N_MOBILES, N_ANTENNAS, N_BINS)
    steering = gaussians(2, N_MOBILES, N_ELEMENTS)
    steering /= np.linalg.norm(steering, axis=1, keepdims=True)
    return CompactChannel(paths, steering), np.einsum("maf,me->maef", paths, steering)


def test_what_a_plan_asks_follows_from_h(array_and_h):
    array, h = array_and_h
    np.testing.assert_allclose(array.amplitudes(FREQUENCIES), h[..., FREQUENCIES])
    rows = np.einsum("maf,maef->mef", BIN_WEIGHTS, h)
    np.testing.assert_allclose(array.element_gains(1, BIN_WEIGHTS), rows[1])
    common = np.broadcast_to(array.common_gains(BIN_WEIGHTS), (N_MOBILES, N_BINS))
    np.testing.assert_allclose(array.element_paths(BIN_WEIGHTS) * common[:, None], rows)

    beams = gaussians(3, 2, N_ELEMENTS)
    expected = np.einsum("mekn,ke->mkn", rows[..., FREQUENCIES], beams)
    np.testing.assert_allclose(array.received(ANTENNA_WEIGHTS, FREQUENCIES, np.arange(2), beams), expected)
    factors = array.covariance_factors(ANTENNA_WEIGHTS, FREQUENCIES)
    mean_gains = (abs(np.einsum("mkre,ke->mkr", factors, beams)) ** 2).sum(axis=2)
    np.testing.assert_allclose(mean_gains, (abs(expected) ** 2).mean(axis=2))


def test_the_best_beam_has_the_largest_singular_value(array_and_h):
    array, h = array_and_h
    rows = h[2][..., FREQUENCIES[1]].swapaxes(1, 2).reshape(-1, N_ELEMENTS)
    (beam,) = array.best_beams(np.array([2]), np.array([1]))
    assert np.linalg.norm(beam) == pytest.approx(1)
    assert np.linalg.norm(rows @ beam) == pytest.approx(np.linalg.norm(rows, 2))
    np.testing.assert_allclose(array.best_paths[2][:, FREQUENCIES[1]].ravel(), rows @ beam)


def test_two_layers_pass_cubic_amplifiers_as_a_plain_sum_does(array_and_h):
    array, h = array_and_h
    weights = gaussians(4, 2, 2, N_ELEMENTS)
    precoders = [
        Precoder(
            weights=layer,
            beam_of_subchannels=np.arange(2),
            subchannel_of_bins=SUBCHANNEL_OF_BINS,
            is_steered=False,
        )
        for layer in weights
    ]
    grids = gaussians(5, 2, 4, N_BINS).astype(np.complex64)

    def cubic(samples, mean_input_w):
        return samples * (1 - abs(samples) ** 2 / np.float32(20 * mean_input_w))

    def at_antennas(arrivals):
        by_antenna = np.reshape(arrivals, (N_MOBILES, -1, 4, N_BINS))
        return by_antenna * array.common_paths[:, :, None]

    inputs = np.einsum("lsf,lfe->esf", grids, weights[:, SUBCHANNEL_OF_BINS])
    linear = at_antennas(array.propagate(precode(grids, precoders)))
    np.testing.assert_allclose(linear, np.einsum("maef,esf->masf", h, inputs), atol=1e-4)

    waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(N_BINS), np.arange(2 * N_BINS)) / 2)
    outputs = cubic(inputs @ waves, 100.0)
    expected = np.einsum("maef,esf->masf", h, outputs @ waves.conj().T / (2 * N_BINS))
    arrivals, (powers_w,) = array.radiator(precoders, cubic, np.array([100.0 * N_ELEMENTS]))(grids)
    np.testing.assert_allclose(at_antennas(arrivals), expected, atol=1e-4)
    np.testing.assert_allclose(powers_w, (abs(outputs) ** 2).mean(axis=2).sum(axis=0), rtol=1e-5)
