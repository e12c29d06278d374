"""The amplifiers' distortion under any beams and paths, from the cross-spectra of pairs of elements.

Stream (l, k) has the power P_lk, the weights w_lk, and a flat spectrum on sub-channel k, whose normalised
autocorrelation is b_k(τ). The inputs of elements e and e' then have the cross-correlation

    R_ee'(τ) = Σ_lk P_lk w_lke w*_lke' b_k(τ),    and    ρ = R_ee'(τ) / √(R_ee(0) R_e'e'(0)).

By the series of `amplifier.py`, their distortions have D_ee'(τ) = R_ee'(τ) Σ_{n≥1} c_en c_e'n |ρ|^2n. With
its Fourier transform S_ee'(f) and the paths h, a mobile gets the spectrum Σ_ee' h_e(f) h*_e'(f) S_ee'(f).
"""

import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.costs.amplifier import LEAST_POWER, AmplifierArray, Series

_OVERSAMPLING = 3  # of the lags τ, so that little distortion aliases into the band
# b_k is a sinc. Past this many of its zeros its cube stays below 0.3 %, and longer lags are left out.
_SINC_ZEROS = 2
_MOST_VALUES = 2**23  # pairs times lags or frequencies


class CrossSpectra:
    def __init__(self, array: AmplifierArray, layout: FrameLayout) -> None:
        fft_size = layout.numerology.fft_size
        self._array = array
        self._bins = signed_bins(fft_size)
        self._period = scipy.fft.next_fast_len(_OVERSAMPLING * fft_size)  # in oversampled lags
        longest_lag = min(math.ceil(_SINC_ZEROS * self._period / layout.width), (self._period - 1) // 2)
        self._lags = np.arange(-longest_lag, longest_lag + 1)
        self._check_size()

        # Only the pairs e ≤ e' are worked out. The others are their conjugates, so these count twice, and
        # the real part is taken in the end.
        first, second = np.triu_indices(array.paths.shape[1])
        self._first = first
        self._second = second
        self._multiplicities = np.where(first == second, 1.0, 2.0)
        self._pair_weights = array.weights[..., first] * array.weights[..., second].conj()
        self._pair_paths = (
            array.paths[:, first] * array.paths[:, second].conj() * self._multiplicities[:, None]
        )

        band_spectra = np.zeros((layout.n_subchannels, self._period))
        np.put_along_axis(band_spectra, layout.subcarriers, 1 / layout.width, axis=1)
        self._band_correlations = scipy.fft.ifft(band_spectra, norm="forward")[:, self._lags]  # b_k(τ)

    def __call__(self, powers_w: Floats, series: Series) -> tuple[Floats, Floats]:
        """Return the distortion's spectrum toward each mobile, (..., n_mobiles, n_bins), and its coherence.

        `powers_w` is (..., n_layers, n_subchannels), and `series` (..., n_elements). The coherence,
        Σ_ee' |D_ee'(0)| / (Σ_e √D_ee(0))², says how far the elements' peaks coincide, from 0 to 1.
        """
        probes_shape = powers_w.shape[:-2]
        spectra_w = np.empty((*probes_shape, len(self._pair_paths), self._bins.size))
        coherences = np.empty(probes_shape)
        for probe in np.ndindex(probes_shape):
            spectra_w[probe], coherences[probe] = self._of_probe(powers_w[probe], series.amplitudes[probe])
        return spectra_w, coherences

    def _check_size(self) -> None:
        n_mobiles, n_elements, n_path_bins = self._array.paths.shape
        n_pairs = n_elements * (n_elements + 1) // 2
        n_streams = self._array.weights[..., 0].size
        values_per_pair = max(self._lags.size, n_mobiles * n_path_bins, n_streams)
        if n_path_bins > 1:  # each pair then needs an FFT of its own
            values_per_pair = max(values_per_pair, self._period)
        if n_pairs * values_per_pair > _MOST_VALUES:
            raise InputError(
                "impairments.aware: there are too many elements, beams and sub-channels to predict the "
                "amplifiers' distortion; use fewer, or leave out impairments.pa_backoff_db"
            )

    def _of_probe(self, powers_w: Floats, coefficients: Floats) -> tuple[Floats, float]:
        """`coefficients` is c_en from n = 1, (n_elements, n_terms)."""
        drives_w = np.einsum("lk,lke->e", powers_w, abs_squared(self._array.weights))
        # R, (n_pairs, n_lags), which then becomes D.
        correlations = np.einsum("lk,lkp->pk", powers_w, self._pair_weights) @ self._band_correlations
        _distort(correlations, self._first, self._second, drives_w, np.ascontiguousarray(coefficients))

        in_phase_w = np.sqrt(drives_w * (coefficients**2).sum(axis=-1)).sum() ** 2
        at_zero_lag = correlations[:, self._lags.size // 2]
        coherence = self._multiplicities @ abs(at_zero_lag) / max(in_phase_w, LEAST_POWER)

        if self._pair_paths.shape[-1] == 1:  # flat paths can be summed over the pairs before the FFT
            spectra_w = self._to_spectra(self._pair_paths[..., 0] @ correlations)
        else:
            spectra_w = np.einsum("mpf,pf->mf", self._pair_paths, self._to_spectra(correlations))
        return np.maximum(spectra_w.real, 0), coherence

    def _to_spectra(self, correlations: Complexes) -> Complexes:
        """(n_rows, n_lags) -> (n_rows, n_bins)."""
        periods = np.zeros((len(correlations), self._period), np.complex128)
        periods[:, self._lags] = correlations
        return np.asarray(scipy.fft.fft(periods, norm="forward", overwrite_x=True)[:, self._bins])


@fast_kernel
def _distort(
    correlations: Complexes, first: Ints, second: Ints, drives_w: Floats, coefficients: Floats
) -> None:
    """Turn each pair's R into D, in place: multiply it by Σ_{n≥1} c_n c'_n |ρ|^2n, by Horner's rule."""
    n_lags = correlations.shape[1]
    rho_squared = np.empty(n_lags)
    factors = np.empty(n_lags)
    for pair in range(len(correlations)):
        row = correlations[pair]
        element = first[pair]
        partner = second[pair]
        normaliser = 1 / max(drives_w[element] * drives_w[partner], LEAST_POWER)
        for lag in range(row.size):
            rho_squared[lag] = min((row[lag].real ** 2 + row[lag].imag ** 2) * normaliser, 1.0)
            factors[lag] = 0.0
        for n in range(coefficients.shape[1] - 1, -1, -1):
            term = coefficients[element, n] * coefficients[partner, n]
            for lag in range(row.size):
                factors[lag] = (factors[lag] + term) * rho_squared[lag]
        for lag in range(row.size):
            row[lag] *= factors[lag]
