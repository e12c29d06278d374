"""The amplifiers' distortion on a large array whose few beams drive all elements alike.

This is `cross_spectra.py`, multiplied out for the first few terms of the series. All elements have the same
c_n, and term n is c_n² ρ^(n+1) ρ*^n, where ρ is a sum over the beams. So it is a sum of intermodulation
products, each of n + 1 beams i and n conjugated beams j, with repeats. With the total power P, the share s_i
of it in beam i, and the paths h, one product brings a mobile the power

    P c_n² · N · Π s_i Π s_j · |Σ_e h_e Π w_ie Π w*_je|²,

where N counts the orders in which its beams can be picked. It is centred on the sub-channel Σ k_i − Σ k_j,
and is 2n + 1 sub-channels wide.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.costs.amplifier import LEAST_POWER, AmplifierArray, Series
from swipt_phy.rf.beams import ArrayBeams

_HIGHEST_TERM = 3
# Terms beyond the last one worked out may hold this share of the distortion.
_NEGLIGIBLE_TAIL = 0.05
_MOST_PRODUCTS = 2**22  # times mobiles
# An element may stand for neighbours whose phases are within this of its own,
_MOST_PHASE_ERROR_RAD = 0.125
_MOST_COLUMN_SHARE = 1 / 8  # and which lie within this share of a column on either side.
_LEAST_STEP_RAD = 1e-9  # keeps a division finite where the phase does not change at all


class _Term(NamedTuple):
    """The products of term n."""

    plain_beams: Ints  # each choice of n + 1 beams, (n_plain, n + 1)
    conjugated_beams: Ints  # each choice of n beams, (n_conjugated, n)
    # N |Σ_e ...|², in the row of the mobile and the product's centre, (n_mobiles · n_centres, n_products)
    array_gains: "scipy.sparse.csr_array"
    band_shares: Floats  # (n_centres, n_subchannels)


def thinned(beams: ArrayBeams, n_rows: int) -> tuple[Ints, Ints]:
    """Return every few elements of each column, and how many each stands for.

    The mobiles are at the array's height, so the phases change only slowly along a column.
    """
    n_elements = beams.weights.shape[1]
    first_column = np.vstack([beams.weights[:, :n_rows], beams.steering[:, :n_rows]])
    phase_steps_rad = np.angle(first_column[:, 1:] * first_column[:, :-1].conj())
    largest_step_rad = abs(phase_steps_rad).max(initial=0.0) + _LEAST_STEP_RAD
    n_each_side = int(min(_MOST_PHASE_ERROR_RAD / largest_step_rad, n_rows * _MOST_COLUMN_SHARE))
    group_size = 2 * n_each_side + 1
    row_of_element = np.arange(n_elements) % n_rows
    group_starts = np.flatnonzero(row_of_element % group_size == 0)
    group_sizes = np.diff(group_starts, append=n_elements)
    return group_starts + group_sizes // 2, group_sizes


def affordable_terms(n_beams: int, n_mobiles: int) -> list[int]:
    """Return each n whose products are few enough to work out."""
    return [n for n in range(1, _HIGHEST_TERM + 1) if _n_products(n_beams, n) * n_mobiles <= _MOST_PRODUCTS]


class BeamProducts:
    """The distortion that leaves toward each mobile on each sub-channel. Each stream has a beam."""

    guessed_share: float  # of the distortion, in the terms that are not worked out

    def __init__(
        self, series: Series, array: AmplifierArray, layer_streams: Ints, layout: FrameLayout
    ) -> None:
        """`layer_streams` is (n_layers, n_subchannels), with -1 where there is no stream."""
        self._layers, self._subchannels = np.nonzero(layer_streams >= 0)  # of each beam
        paths = array.paths[..., 0]
        self._n_mobiles = len(paths)

        tails = np.cumsum(series.terms[::-1])[::-1]  # tails[n − 1] is the sum of c² from term n on
        term_numbers = [
            n
            for n in affordable_terms(self._layers.size, self._n_mobiles)
            if n == 1 or tails[n - 1] > _NEGLIGIBLE_TAIL * tails[0]
        ]
        last = term_numbers[-1]
        self.guessed_share = float(tails[last] / tails[0])
        # A higher term n is taken to fall where the last does, but to be thinner by (last + 1) / (n + 1),
        # since it spreads over more bands and directions.
        higher_numbers = np.arange(last + 1, series.terms.size + 1)
        self._term_powers = series.terms[:last].copy()
        self._term_powers[-1] += series.terms[last:] @ ((last + 1) / (higher_numbers + 1))

        beams = array.weights[self._layers, self._subchannels]
        self._terms = [_term(n, beams, self._subchannels, paths, layout) for n in term_numbers]

    def __call__(self, powers_w: Floats) -> Floats:
        """(..., n_layers, n_subchannels) -> (..., n_mobiles, n_subchannels)."""
        beam_powers_w = powers_w[..., self._layers, self._subchannels]
        total_w = beam_powers_w.sum(axis=-1, keepdims=True)
        shares = np.atleast_2d(beam_powers_w / np.maximum(total_w, LEAST_POWER))  # s, (n_probes, n_beams)
        relative_powers = np.zeros((*powers_w.shape[:-2], self._n_mobiles, powers_w.shape[-1]))
        for term_power, term in zip(self._term_powers, self._terms, strict=True):
            plain_shares = shares[:, term.plain_beams].prod(axis=-1)
            conjugated_shares = shares[:, term.conjugated_beams].prod(axis=-1)
            product_shares = (plain_shares[:, :, None] * conjugated_shares[:, None]).reshape(len(shares), -1)
            by_centre = (term.array_gains @ product_shares.T).T.reshape(*relative_powers.shape[:-1], -1)
            relative_powers += term_power * by_centre @ term.band_shares
        return np.asarray(relative_powers * total_w[..., None])


def _n_products(n_beams: int, n: int) -> int:
    """Return the count of ways to choose n + 1 beams, times that to choose n, with repeats."""
    return math.comb(n_beams + n, n + 1) * math.comb(n_beams + n - 1, n)


@functools.lru_cache(maxsize=16)
def _choices(n_beams: int, count: int) -> tuple[Ints, Floats]:
    """Return each way to choose `count` beams with repeats, and in how many orders it can be picked."""
    choices = np.array(list(itertools.combinations_with_replacement(range(n_beams), count)))
    repeats = (choices[..., None] == np.arange(n_beams)).sum(axis=1)
    return choices, math.factorial(count) / scipy.special.factorial(repeats).prod(axis=1)


def _possible_centres(n_subchannels: int, n: int) -> Ints:
    """Return every value that Σ k_i − Σ k_j can have in term n."""
    highest_subchannel = n_subchannels - 1
    return np.arange(-n * highest_subchannel, (n + 1) * highest_subchannel + 1)


@functools.lru_cache(maxsize=16)
def _band_shares(n_subchannels: int, n: int, width: int) -> Floats:
    """Return the share of a product's power in each sub-channel. -> (n_centres, n_subchannels).

    Its spectrum is the Fourier transform of b |b|^2n, where b is the autocorrelation of `width` subcarriers.
    """
    n_bands = 2 * n + 4  # more than the product's 2n + 1, so that it does not alias
    correlation = np.fft.ifft(np.ones(width) / width, n_bands * width, norm="forward")
    spectrum = np.fft.fft(correlation * abs(correlation) ** (2 * n), norm="forward").real
    share_by_offset = np.maximum(spectrum.reshape(n_bands, width).sum(axis=1), 0)
    offsets = np.arange(n_subchannels) - _possible_centres(n_subchannels, n)[:, None]
    return np.where(abs(offsets) <= n, share_by_offset[offsets % n_bands], 0.0)


def _term(n: int, beams: Complexes, subchannels: Ints, paths: Complexes, layout: FrameLayout) -> _Term:
    """`beams` is (n_beams, n_elements), each on one of `subchannels`; `paths` is (n_mobiles, n_elements)."""
    n_mobiles = len(paths)
    plain_beams, plain_orders = _choices(len(beams), n + 1)
    conjugated_beams, conjugated_orders = _choices(len(beams), n)

    # Single precision is ample here, and quicker.
    weights = beams.astype(np.complex64)
    plain_weights = weights[plain_beams].prod(axis=1)
    conjugated_weights = weights[conjugated_beams].prod(axis=1).conj()
    gains = [abs(plain_weights @ (conjugated_weights * path).T) ** 2 for path in paths.astype(np.complex64)]
    counted_gains = (np.array(gains) * np.outer(plain_orders, conjugated_orders)).reshape(n_mobiles, -1)

    possible_centres = _possible_centres(layout.n_subchannels, n)
    centres = subchannels[plain_beams].sum(axis=1)[:, None] - subchannels[conjugated_beams].sum(axis=1)
    centre_indices = centres.ravel() - possible_centres[0]
    # The sparse matrix is built transposed: a row for each product, with one entry for each mobile.
    columns = centre_indices[:, None] + possible_centres.size * np.arange(n_mobiles)
    row_starts = np.arange(0, counted_gains.size + 1, n_mobiles)
    by_product = scipy.sparse.csr_array(
        (counted_gains.T.ravel(), columns.ravel(), row_starts),
        shape=(centres.size, n_mobiles * possible_centres.size),
    )
    band_shares = _band_shares(layout.n_subchannels, n, layout.width)
    return _Term(plain_beams, conjugated_beams, by_product.T, band_shares)
