"""The amplifiers' distortion under any beams and paths, from the cross-spectra of pairs of elements."""

import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.costs.amplifier import Elements, Series

_OVERSAMPLING = 3
# A sub-channel's correlation is a sinc. Past this many of its zeros, its cube stays below 0.3 %.
_ZEROS = 2
_MOST_VALUES = 2**23  # pairs times lags or frequencies


class CrossSpectra:
    def __init__(self, array: Elements, layout: FrameLayout) -> None:
        n_bins, (n_mobiles, n_elements, n_paths) = layout.numerology.fft_size, array.paths.shape
        self._array, self._bins = array, signed_bins(n_bins)
        self._size = size = scipy.fft.next_fast_len(_OVERSAMPLING * n_bins)
        reach = min(math.ceil(_ZEROS * size / layout.width), (size - 1) // 2)
        self._lags = np.arange(-reach, reach + 1)
        per_pair = max(self._lags.size, n_mobiles * n_paths, size * (n_paths > 1), array.weights[..., 0].size)
        if n_elements * (n_elements + 1) // 2 * per_pair > _MOST_VALUES:
            raise InputError(
                "impairments.aware: there are too many elements, beams and sub-channels to predict the "
                "amplifiers' distortion; use fewer, or leave out impairments.pa_backoff_db"
            )
        self._first, self._second = first, second = np.triu_indices(n_elements)
        # A pair counts for its conjugate too.
        self._counts = np.where(first == second, 1.0, 2.0)
        self._beams = array.weights[..., first] * array.weights[..., second].conj()
        self._paths = array.paths[:, first] * array.paths[:, second].conj() * self._counts[:, None]
        bands = np.zeros((layout.n_subchannels, size))
        np.put_along_axis(bands, layout.subcarriers, 1 / layout.width, axis=1)
        self._bands = scipy.fft.ifft(bands, norm="forward")[:, self._lags]

    def __call__(self, powers_w: Floats, series: Series) -> tuple[Floats, Floats]:
        """Return the spectrum toward each mobile, and how far the elements' peaks coincide, from 0 to 1.

        `powers_w` is (..., n_layers, n_subchannels), and `series` (..., n_elements).
        """
        probes = powers_w.shape[:-2]
        spectra_w, together = np.empty((*probes, len(self._paths), self._bins.size)), np.empty(probes)
        for probe in np.ndindex(probes):
            spectra_w[probe], together[probe] = self._of_one(powers_w[probe], series.amplitudes[probe])
        return spectra_w, together

    def _of_one(self, powers_w: Floats, amplitudes: Floats) -> tuple[Floats, float]:
        drives_w = np.einsum("lk,lke->e", powers_w, squared(self._array.weights))
        lags = np.einsum("lk,lkp->pk", powers_w, self._beams) @ self._bands
        _distort(lags, self._first, self._second, drives_w, np.ascontiguousarray(amplitudes))
        in_phase_w = np.sqrt(drives_w * (amplitudes**2).sum(axis=-1)).sum() ** 2
        together = self._counts @ abs(lags[:, self._lags.size // 2]) / max(in_phase_w, 1e-300)
        if self._paths.shape[-1] == 1:
            spectra_w = self._spectra(self._paths[..., 0] @ lags)
        else:
            spectra_w = np.einsum("mpf,pf->mf", self._paths, self._spectra(lags))
        return np.maximum(spectra_w.real, 0), together

    def _spectra(self, lags: Complexes) -> Complexes:
        period = np.zeros((len(lags), self._size), np.complex128)
        period[:, self._lags] = lags
        return np.asarray(scipy.fft.fft(period, norm="forward", overwrite_x=True)[:, self._bins])


@fast_kernel
def _distort(lags: Complexes, first: Ints, second: Ints, drives_w: Floats, amplitudes: Floats) -> None:
    """Multiply each pair's correlation by Σ c_n c'_n |ρ|^2n, in place."""
    squares, sums = np.empty(lags.shape[1]), np.empty(lags.shape[1])
    for pair in range(len(lags)):
        row, one, other = lags[pair], first[pair], second[pair]
        scale = 1 / max(drives_w[one] * drives_w[other], 1e-300)
        for i in range(row.size):
            squares[i], sums[i] = min((row[i].real ** 2 + row[i].imag ** 2) * scale, 1.0), 0.0
        for n in range(amplitudes.shape[1] - 1, -1, -1):
            term = amplitudes[one, n] * amplitudes[other, n]
            for i in range(row.size):
                sums[i] = (sums[i] + term) * squares[i]
        for i in range(row.size):
            row[i] *= sums[i]
