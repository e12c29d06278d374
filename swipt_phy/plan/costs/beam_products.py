"""The amplifiers' distortion on a large array whose few beams drive all elements alike.

Term n of the Laguerre series is a sum of products of n + 1 beams and n conjugated ones, each of which is a
beam of its own, on a band of its own. That is `cross_spectra`, multiplied out for its first few terms.
"""

import functools
import itertools
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.costs.amplifier import Elements, Series
from swipt_phy.rf.responses import Beams

# Terms beyond the last one worked out may hold this share of the distortion.
_NEGLIGIBLE_TAIL = 0.05
_MOST_PRODUCTS = 2**22  # times mobiles


def thinned(beams: Beams, n_rows: int) -> tuple[Ints, Ints]:
    """Return every few elements of each column, and for how many each stands: beams change slowly upward."""
    n_elements = beams.weights.shape[1]
    rows = np.arange(n_elements) % n_rows
    both = np.vstack([beams.weights[:, :n_rows], beams.responses[:, :n_rows]])
    step_rad = abs(np.angle(both[:, 1:] * both[:, :-1].conj())).max(initial=0.0)
    stride = 2 * int(min(0.125 / (step_rad + 1e-9), n_rows / 8)) + 1
    firsts = np.flatnonzero(rows % stride == 0)
    counts = np.diff(firsts, append=n_elements)
    return firsts + counts // 2, counts


def orders_of(n_beams: int, n_mobiles: int) -> list[int]:
    """Return the terms whose products are few enough to work out."""
    return [n for n in (1, 2, 3) if _n_products(n_beams, n) * n_mobiles <= _MOST_PRODUCTS]


class BeamProducts:
    """The distortion that leaves toward each mobile on each sub-channel."""

    def __init__(self, series: Series, array: Elements, places: Ints, layout: FrameLayout) -> None:
        """`places` are the streams by layer and sub-channel."""
        self._places, responses = np.nonzero(places >= 0), array.paths[..., 0]
        orders, tails = orders_of(self._places[0].size, len(responses)), np.cumsum(series.terms[::-1])[::-1]
        orders = [n for n in orders if n == 1 or tails[n - 1] > _NEGLIGIBLE_TAIL * tails[0]]
        top = orders[-1]
        # Higher terms are taken to fall like the last, but thinner, as they spread over more bands and beams.
        weights = series.terms[:top].copy()
        weights[-1] += series.terms[top:] @ ((top + 1) / np.arange(top + 2, tails.size + 2))
        self._n_mobiles, self.guessed_share = len(responses), float(tails[top] / tails[0])
        beams, subchannels = array.weights[self._places], self._places[1]
        self._terms = [(weights[n - 1], *_products(beams, subchannels, responses, n, layout)) for n in orders]

    def __call__(self, powers_w: Floats) -> Floats:
        """(..., n_layers, n_subchannels) -> (..., n_mobiles, n_subchannels)."""
        streams_w = powers_w[..., self._places[0], self._places[1]]
        total_w = streams_w.sum(axis=-1, keepdims=True)
        shares = np.atleast_2d(streams_w / np.maximum(total_w, 1e-300))
        result = np.zeros((*powers_w.shape[:-2], self._n_mobiles, powers_w.shape[-1]))
        for weight, plain, conjugated, patterns, bands in self._terms:
            left, right = shares[:, plain].prod(axis=-1), shares[:, conjugated].prod(axis=-1)
            products = left[:, :, None] * right[:, None]
            by_centre = (patterns @ products.reshape(len(shares), -1).T).T
            result += weight * by_centre.reshape(*result.shape[:-1], -1) @ bands
        return np.asarray(result * total_w[..., None])


def _n_products(n_beams: int, n: int) -> int:
    return math.comb(n_beams + n, n + 1) * math.comb(n_beams + n - 1, n)


@functools.lru_cache(maxsize=16)
def _choices(n_beams: int, count: int) -> tuple[Ints, Floats]:
    """Return each way to pick `count` beams, and in how many orders it can be picked."""
    picks = np.array(list(itertools.combinations_with_replacement(range(n_beams), count)))
    repeats = (picks[..., None] == np.arange(n_beams)).sum(axis=1)
    return picks, math.factorial(count) / scipy.special.factorial(repeats).prod(axis=1)


@functools.lru_cache(maxsize=16)
def _bands(n_bands: int, n: int, width: int) -> Floats:
    """Return the share of a product of order 2n + 1 in each sub-channel, for each centre that it can have."""
    lags = np.fft.ifft(np.ones(width) / width, (2 * n + 4) * width, norm="forward")
    spectrum = np.fft.fft(lags * abs(lags) ** (2 * n), norm="forward").real
    shares = np.maximum(spectrum.reshape(-1, width).sum(axis=1), 0)
    steps = np.arange(n_bands) - np.arange(-n * (n_bands - 1), (n + 1) * (n_bands - 1) + 1)[:, None]
    return np.where(abs(steps) <= n, shares[steps % shares.size], 0.0)


def _products(
    beams: Complexes, subchannels: Ints, responses: Complexes, n: int, layout: FrameLayout
) -> "tuple[Ints, Ints, scipy.sparse.csr_array, Floats]":
    """Return each product's beams, its power toward each mobile by its centre, and the centres' bands."""
    n_beams, n_mobiles, single = len(beams), len(responses), beams.astype(np.complex64)
    (plain, plain_ways), (conjugated, conjugated_ways) = _choices(n_beams, n + 1), _choices(n_beams, n)
    left, right = single[plain].prod(axis=1), single[conjugated].prod(axis=1).conj()
    powers = [abs(left @ (right * response).T) ** 2 for response in responses.astype(np.complex64)]
    values = (np.array(powers) * np.outer(plain_ways, conjugated_ways)).reshape(n_mobiles, -1)
    bands = _bands(layout.n_subchannels, n, layout.width)
    lowest = -n * (layout.n_subchannels - 1)
    centres = (subchannels[plain].sum(axis=1)[:, None] - subchannels[conjugated].sum(axis=1) - lowest).ravel()
    rows = centres[:, None] + len(bands) * np.arange(n_mobiles)
    by_product = (values.T.ravel(), rows.ravel(), np.arange(0, values.size + 1, n_mobiles))
    return (
        plain,
        conjugated,
        scipy.sparse.csr_array(by_product, shape=(centres.size, n_mobiles * len(bands))).T,
        bands,
    )
