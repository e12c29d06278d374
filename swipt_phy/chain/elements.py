"""The per-element path: every array element's own samples, a few elements at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.chain.stages import Amplifier, OwnPart
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import symbol_powers_w
from swipt_phy.dsp.mixing import Mixer
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.rf.combiner import spread
from swipt_phy.rf.responses import Beams, Responses

# At twice the rate, third-order products do not alias into the band.
_AMPLIFIER_OVERSAMPLING = 2
_BLOCK_ELEMENTS = 48
_MOST_OWN_ELEMENTS = 256  # whose whole frames a user's amplifier gets at once
# Rows whose length is a power of two would all fall on the same few lines of the cache.
_STAGGER = 16
_BLOCK_SAMPLES = 512 + _STAGGER


def radiate_layers(
    grids: list[Samples], layers: Sequence[Responses], amplifier: Amplifier | None, power_w: float
) -> tuple[list[Samples], Floats]:
    """Return what reaches each mobile, and each symbol's radiated power.

    Where elements have paths of their own, a mobile gets a grid for each antenna.
    """
    if (paths := layers[0].elements) is None:
        beam_grids = np.concatenate(
            [spread(grid, layer.beam_masks) for grid, layer in zip(grids, layers, strict=True)]
        )
        weights = np.concatenate([layer.downlink_beams.weights for layer in layers])
        beams = (
            layers[0].downlink_beams
            if len(layers) == 1
            else Beams(layers[0].downlink_beams.responses, weights)
        )
        return radiate(beam_grids, beams, amplifier, power_w)
    n_elements, bins = paths.shape[2], layers[0].layout.subchannel_of_bins
    on_bins = np.array([np.asarray(layer.element_weights)[bins].T for layer in layers], np.complex64)
    arrivals, powers_w = np.zeros((*paths.shape[:2], *grids[0].shape), np.complex64), np.zeros(len(grids[0]))
    for element in range(n_elements):
        sent = np.sum(grids * on_bins[:, element, None], axis=0)
        sent, sent_w = radiate_one(sent, amplifier, power_w / n_elements)
        arrivals += paths[:, :, element, None].astype(np.complex64) * sent
        powers_w += sent_w
    return list(arrivals), powers_w


def radiate_own(
    grids: list[Samples], layers: Sequence[Responses], amplifier: OwnPart, prefix: int
) -> tuple[list[Samples], Floats]:
    """Like `radiate_layers`, with all elements in one call: a user's amplifiers may differ or couple."""
    first, paths = layers[0], layers[0].elements
    if (n_elements := count_of(first)) > _MOST_OWN_ELEMENTS:
        raise InputError(
            f"parts: where elements send different envelopes, an amplifier takes up to {_MOST_OWN_ELEMENTS} "
            f"of them, not {n_elements}; set base_station.elements"
        )
    sent = np.zeros((n_elements, *grids[0].shape), np.complex64)
    for grid, layer in zip(grids, layers, strict=True):
        weights = layer.downlink_beams.weights[layer.beam_of] if paths is None else layer.element_weights
        sent += np.asarray(weights, np.complex64)[first.layout.subchannel_of_bins].T[:, None] * grid
    sent, powers_w = _amplified(sent, amplifier, prefix)
    if paths is None:
        return list(np.tensordot(first.downlink_beams.responses.astype(np.complex64), sent, 1)), powers_w
    return list(np.einsum("maef,esf->masf", paths.astype(np.complex64), sent, order="C")), powers_w


def radiate_in_phase(grid: Samples, amplifier: OwnPart, n_elements: int) -> Samples:
    """Return the coherent sum of elements that share a grid evenly. A user's amplifier expects all rows."""
    share = np.float32(n_elements**-0.5)
    rows = _amplified(np.repeat(grid[None] * share, n_elements, axis=0), amplifier, 0)[0]
    total: Samples = rows.sum(axis=0) * share
    return total


def count_of(responses: Responses) -> int:
    """Return how many elements send."""
    paths = responses.elements
    return int(responses.downlink_beams.weights.shape[1] if paths is None else paths.shape[2])


def _amplified(grids: Samples, amplifier: OwnPart, prefix: int) -> tuple[Samples, Floats]:
    wide = amplifier.on_grids(grids, prefix, _AMPLIFIER_OVERSAMPLING)
    return ofdm.in_band(wide, grids.shape[-1]), np.sum([symbol_powers_w(each) for each in wide], axis=0)


def radiate(
    beam_grids: Samples, beams: Beams, amplifier: Amplifier | None, power_w: float
) -> tuple[list[Samples], Floats]:
    """Return the grid that reaches each mobile's position, and each symbol's radiated power.

    `beam_grids` is (n_beams, n_symbols, fft_size). `power_w` is the mean input of the whole array. The
    amplifiers have no memory, so the prefix can be left out.
    """
    n_beams, n_symbols, fft_size = beam_grids.shape
    width = fft_size * (_AMPLIFIER_OVERSAMPLING if amplifier else 1)
    streams = np.zeros((n_symbols, n_beams, width + _STAGGER), np.complex64)
    streams[..., :width] = _periods(beam_grids, width).swapaxes(0, 1)
    arrivals = np.zeros((n_symbols, len(beams.responses), width + _STAGGER), np.complex64)
    powers_w = np.zeros(n_symbols)
    distinct, counts = beams.merged
    is_on = beam_grids.any(axis=(1, 2))
    streams = np.ascontiguousarray(streams[:, is_on])
    for block, feed, propagate in _element_blocks(distinct.weights[is_on], distinct.responses):
        element_powers_w = []
        for stream, arrival in zip(streams, arrivals, strict=True):
            elements = feed(stream)
            if amplifier:
                elements = amplifier(elements, power_w / beams.weights.shape[1])
            element_powers_w.append(symbol_powers_w(elements))
            arrival += propagate(elements)
        powers_w += (np.array(element_powers_w) * counts[block]).sum(axis=1) / width
    return list(_grids(arrivals[..., :width].swapaxes(0, 1), fft_size)), powers_w


def radiate_one(
    grid: Samples, amplifier: Amplifier | OwnPart | None, power_w: float, prefix: int = 0
) -> tuple[Samples, Floats]:
    """Like `radiate`, where all elements have the same envelope and one stands for them all."""
    if amplifier is None:
        return grid, symbol_powers_w(grid)
    if isinstance(amplifier, OwnPart):
        rows, powers_w = _amplified(grid[None], amplifier, prefix)
        return rows[0], powers_w
    periods = amplifier(_periods(grid, _AMPLIFIER_OVERSAMPLING * grid.shape[1]), power_w)
    return _grids(periods, grid.shape[1]), symbol_powers_w(periods) / periods.shape[1]


def _periods(grids: Samples, width: int) -> Samples:
    """Return `width` samples of each symbol. (..., fft_size) -> (..., width)."""
    wide = ofdm.oversample(grids, width // grids.shape[-1])
    return ofdm.modulate(wide, 0).reshape(wide.shape)


def _grids(periods: Samples, fft_size: int) -> Samples:
    return ofdm.in_band(ofdm.demodulate(periods, periods.shape[-1], 0)[..., 0, :], fft_size)


def collect(
    signals: Samples, arrivals: Complexes, beams: Beams, noise: NoiseSource, noise_w: float
) -> Samples:
    """Return each beam's output when the elements, each with its own noise, receive `signals`.

    `signals` is (n_signals, n_samples), and `arrivals` their amplitudes, (n_signals, n_elements).
    """
    outputs = np.zeros((len(beams.weights), signals.shape[1]), np.complex64)
    for _, propagate, combine in _element_blocks(arrivals, beams.weights):
        for start in range(0, signals.shape[1], _BLOCK_SAMPLES):
            window = slice(start, start + _BLOCK_SAMPLES)
            elements = propagate(signals[:, window])
            noise.add(elements, noise_w)
            outputs[:, window] += combine(elements)
    return outputs


def _element_blocks(inward: Complexes, outward: Complexes) -> Iterator[tuple[slice, Mixer, Mixer]]:
    """Yield each block of elements, which both arrays have as columns, and the mixers into and out of it."""
    for start in range(0, inward.shape[1], _BLOCK_ELEMENTS):
        block = slice(start, start + _BLOCK_ELEMENTS)
        yield block, Mixer(inward[:, block].T), Mixer(outward[:, block])
