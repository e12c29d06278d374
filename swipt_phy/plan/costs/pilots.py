"""The error model of the pilot receiver: what it loses against one that knows channel and phase.

A cell (one subcarrier of one symbol) has the signal power S and the noise N. The receiver equalises it
with an estimate of the channel, and turns it back by an estimate of the phase. To first order each error
acts as more noise, so that

    SINR = S / (N (1 + ε_channel + ε_left) + S (φ²_line + φ²_walk) + κ × the IQ image's power)

    ε_channel          `channel_error`         the channel estimate's mean squared error, over N
    φ²_line, φ²_walk   `tracking_errors`       the mean squared errors of phase, in rad²
    ε_left             `residual_ici_and_dc`   what the demodulator stops refining, over N
    κ                  `image_share_left`      the share of an IQ image that is not removed

`pilot_losses.py` puts them together. A frame has M symbols, of which the first L, the lead, are known on all
W subcarriers of a sub-channel. The others are known only on the pilots. The estimators are those of
`swipt_phy.receiver`, whose settings are imported; none of its arithmetic is. Φ is the standard normal
distribution function.
"""

import functools
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints, abs_squared
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.costs.ledger import TINY
from swipt_phy.receiver.thresholds import (
    DELAY_SPREADS,
    IMAGE_EVIDENCE_NATS,
    NEGLIGIBLE_DC_VARIANCES,
    NEGLIGIBLE_ICI,
    PREFIX_SPREAD,
    SEGMENT_SUBCARRIERS,
    SFO_PRIOR_DEVIATION,
)

# How long an error in tracking phase noise lasts. Set by trial, and checked for linewidths up to 50 Hz.
PHASE_MEMORY_SYMBOLS = 2
_FLAT_TOLERANCE = 1e-6  # a response that varies by less than this share is flat
_DELAY_OVERSAMPLING = 16  # of the delay profile in which the strongest path is sought
_SNR_FLOOR = 1e-30  # keeps the sums of a stream that is off from 0
_DC_SHARE = 1 / 4  # empirical, not derived: it scales the DC that is left; see `residual_ici_and_dc`
# The midpoints of 256 steps from 0 to π rad a symbol, over which the phase noise's spectrum is averaged.
_FREQUENCIES_RAD = np.pi * (np.arange(256) + 0.5) / 256


def channel_error(
    layout: FrameLayout,
    subchannels: Ints,
    responses: Complexes,
    snrs: Floats,
    receivers: Ints,
    window_centre: float | None,
) -> tuple[Floats, Floats]:
    """Return each stream's ε_channel, and the relative variance of that error from frame to frame.

    The receiver averages the lead into one reading of each subcarrier, whose noise N / L is the unit here.
    In each segment of n subcarriers it then applies the Wiener filter of the likeliest delay spread. There
    is a filter for each of `DELAY_SPREADS`, centred on the strongest path, and one that spans the cyclic
    prefix. Let e be a filter's squared error, summed over the segment, plus 1 / (2 K) for the estimate of
    the delay, which the K segments of one receiver share. Then

        ε_channel = the segments' mean of E[e] / (n L),     relative variance = Σ var(e) / (Σ E[e])²,

    with sums over the stream's segments, and moments over the noise and the filter that is chosen. On a flat
    channel a segment has one unknown, so E[e] = var(e) = 1.

    Args:
        subchannels: each stream's sub-channel, (n_streams,).
        responses: the true channel, (n_streams, W), at any scale.
        snrs: each stream's mean S / N.
        receivers: the index of each stream's receiver. Its streams share one estimate of the delay.
        window_centre: the delay, in samples, that centres the prefix's filter; None for the strongest path's.
    """
    n_segments, length = _segments(layout)
    n_streams = len(snrs)
    if (abs(responses - responses[:, :1]) <= _FLAT_TOLERANCE * abs(responses)).all():
        return np.full(n_streams, _flat_channel_error(layout)), np.full(n_streams, 1 / n_segments)
    scales = np.sqrt(snrs * layout.lead_symbols / (abs_squared(responses).mean(axis=1) + TINY))
    channel = responses * scales[:, None]

    # From here the axes are (filter, stream, segment).
    mode_powers, eigenvalues = _modes(layout, subchannels, channel, receivers, window_centre)
    errors, chances = _errors_and_chances(mode_powers, eigenvalues)
    # The strongest delay is one more real unknown, worth 1/2, which a receiver's segments share.
    streams_of_receiver = np.bincount(receivers)[receivers, None]
    errors += 0.5 / (n_segments * streams_of_receiver)
    mean_errors = (chances * errors).sum(axis=0)
    # Under one filter, e is taken as a sum of unit exponentials, whose variance is its mean.
    variances = (chances * (errors + (errors - mean_errors) ** 2)).sum(axis=(0, 2))
    relative_variances = variances / (mean_errors.sum(axis=-1) ** 2 + TINY)
    return mean_errors.mean(axis=-1) / (length * layout.lead_symbols), relative_variances


def _modes(
    layout: FrameLayout, subchannels: Ints, channel: Complexes, receivers: Ints, window_centre: float | None
) -> tuple[Floats, Floats]:
    """Return the channel's power c_i = |u_iᵀ H|² on each filter's eigenvectors u_i, and the eigenvalues λ_i.

    H is first moved to the filter's central delay. Both are (n_filters, n_streams, n_segments, n).
    """
    fft_size = layout.numerology.fft_size
    n_delays = _DELAY_OVERSAMPLING * layout.width
    same_receiver = receivers == receivers[:, None]
    delay_profiles = same_receiver @ abs_squared(scipy.fft.ifft(channel, n_delays))
    strongest_delays = np.fft.fftfreq(n_delays)[delay_profiles.argmax(axis=1)] * fft_size
    prefix_delays = strongest_delays if window_centre is None else np.full(len(channel), window_centre)

    columns, eigenvalues, eigenvectors = _filters(layout)
    eigenvectors = eigenvectors[:, subchannels]
    subcarriers = layout.subcarriers[subchannels]
    delays = np.array([strongest_delays, prefix_delays])
    centred = (channel * np.exp(2j * np.pi * delays[..., None] * subcarriers / fft_size))[..., columns]
    # Only the last filter is centred by the prefix.
    centring_of_filter = [0] * len(DELAY_SPREADS) + [1]
    rows = centred[centring_of_filter, :, :, None]
    mode_powers = (rows.real @ eigenvectors) ** 2 + (rows.imag @ eigenvectors) ** 2
    return mode_powers[..., 0, :], eigenvalues[:, subchannels]


def _errors_and_chances(mode_powers: Floats, eigenvalues: Floats) -> tuple[Floats, Floats]:
    """Return each filter's error e, and its chance to be chosen. (n_filters, ..., n) -> (n_filters, ...).

    The filter expects mode i to have the SNR s_i = λ_i mean(c), and scales it by g_i = s_i / (1 + s_i). So

        e = Σ (1 − g_i)² c_i + g_i²            the channel that it misses, and the noise that it passes
        J = Σ ln(1 + s_i) − g_i (c_i + 1)      the mean of the cost by which the receiver chooses

    Noise moves J by its beat with what the filter misses, and by its own power. That has about the variance
    v = 2 Σ (1 − g_i)² c_i + Σ g_i². The choice is approximated in pairs: a filter beats the one of lowest J
    with the chance p = Φ((J_best − J) / √(1 + |v − v_best|)), and is chosen in proportion to p / (1 − p).
    Those odds are exact for two filters, given p, since the best has p = 1/2 against itself. The variance
    1 + |v − v_best| is a heuristic: the filters see the same noise, so most of it cancels between them.
    """
    mode_snrs = mode_powers.mean(axis=-1, keepdims=True) * eigenvalues
    wiener_gains = mode_snrs / (1 + mode_snrs)
    errors = ((1 - wiener_gains) ** 2 * mode_powers + wiener_gains**2).sum(axis=-1)
    costs = (np.log1p(mode_snrs) - wiener_gains * (mode_powers + 1)).sum(axis=-1)
    cost_variances = 2 * errors - (wiener_gains**2).sum(axis=-1)

    best_costs = costs.min(axis=0)
    best_variances = np.where(costs == best_costs, cost_variances, 0.0).max(axis=0)
    deviations = np.sqrt(1 + abs(cost_variances - best_variances))
    beats_best = scipy.special.ndtr((best_costs - costs) / deviations)
    odds = beats_best / (1 - beats_best)
    return errors, odds / odds.sum(axis=0)


def _segments(layout: FrameLayout) -> tuple[int, int]:
    """Return how many segments a sub-channel has, and their length n."""
    n_segments = math.ceil(layout.width / SEGMENT_SUBCARRIERS)
    return n_segments, math.ceil(layout.width / n_segments)


@functools.lru_cache(maxsize=4)
def _filters(layout: FrameLayout) -> tuple[Ints, Floats, Floats]:
    """Decompose the correlation sinc(D (k − l)) of subcarriers k and l, for each filter's delay spread D.

    D is in FFT lengths. The filters are those of `DELAY_SPREADS`, and then the prefix's.

    Returns:
        Each segment's columns in its sub-channel, (n_segments, n); the eigenvalues, (n_filters,
        n_subchannels, n_segments, n); and the eigenvectors, as columns of one more axis.
    """
    numerology = layout.numerology
    n_segments, length = _segments(layout)
    starts = np.linspace(0, layout.width - length, n_segments).round().astype(int)
    columns = starts[:, None] + np.arange(length)
    subcarriers = layout.subcarriers[:, columns]
    # Segments have the same pattern of subcarriers, except one that steps over DC.
    offsets = (subcarriers - subcarriers[..., :1]).reshape(-1, length)
    patterns, pattern_indices = np.unique(offsets, axis=0, return_inverse=True)
    pattern_indices = pattern_indices.reshape(subcarriers.shape[:2])
    spreads = np.array([*DELAY_SPREADS, PREFIX_SPREAD * numerology.cyclic_prefix / numerology.fft_size])
    correlations = np.sinc((patterns[..., None] - patterns[:, None]) * spreads[:, None, None, None])
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    return columns, np.maximum(eigenvalues, 0)[:, pattern_indices], eigenvectors[:, pattern_indices]


def _flat_channel_error(layout: FrameLayout) -> float:
    """Return 1 / (n L): the ε_channel of a mean over a segment of the lead."""
    _, length = _segments(layout)
    return 1 / (length * layout.lead_symbols)


def tracking_errors(
    layout: FrameLayout,
    subcarriers: Ints,
    snrs: Floats,
    shares_pilots: Bools,
    channel_errors: Floats,
    linewidth_bins: float,
) -> tuple[Floats, Floats]:
    """Return each stream's φ²_line, of the carrier's and the clock's drift, and φ²_walk, of phase noise.

    One symbol's pilots, with the SNRs γ on the subcarriers k and their centre k₀ = Σ γ k / Σ γ, measure

        the common phase with the variance R = 1 / (2 Σ γ),
        its slope over the subcarriers with the variance 1 / (2 Λ), where Λ = Σ γ (k − k₀)².

    The phase is fitted as a line through M symbols, which leaves 2 R / M on average. The slope is fitted as
    a line from 0, which leaves 1 / (2 Λ M). Both are mean squares over the frame.

    The part of ε_channel beyond a flat channel's, b = max(ε_channel − 1 / (n L), 0), is taken to differ from
    pilot to pilot. It is the same in every symbol, and does not average out. All of it stays in the phase.
    In the slope 3/4 of it stays: over 0 ≤ t ≤ 1, the line from 0 that best fits a constant c is 3 c t / 2,
    whose mean square is 3 c² / 4.

    The prior on the clock offset has the deviation σ. By the frame's end that is a slope of s = 2π σ ×
    the frame's length in FFT lengths, in rad a subcarrier, and its mean square over the frame is s² / 3. So

        V = 1 / (2 Λ / (1 / M + 3 b / 4) + 3 / s²),     φ²_line = R (2 / M + b) + V mean((k − k₀)²),

    with the mean over all of the stream's subcarriers, weighted by their SNR.

    Args:
        subcarriers, snrs: each (n_streams, W).
        shares_pilots: (n_streams, n_streams); row i marks the streams whose pilots serve stream i.
        channel_errors: each stream's ε_channel.
        linewidth_bins: the oscillators' linewidth over the subcarrier spacing.
    """
    n_symbols = layout.n_symbols
    # (stream served, stream of the pilot, pilot)
    pilot_snrs = np.where(shares_pilots[:, :, None], snrs[:, layout.pilot_columns], 0.0) + _SNR_FLOOR
    pilot_subcarriers = subcarriers[:, layout.pilot_columns]
    snr_sums = pilot_snrs.sum(axis=(1, 2)) + _SNR_FLOOR
    centres = (pilot_snrs * pilot_subcarriers).sum(axis=(1, 2)) / snr_sums  # k₀
    leverages = (pilot_snrs * (pilot_subcarriers - centres[:, None, None]) ** 2).sum(axis=(1, 2))  # Λ
    phase_variances = 0.5 / snr_sums  # R
    biases = np.maximum(channel_errors - _flat_channel_error(layout), 0)  # b
    prior_slope = SFO_PRIOR_DEVIATION * 2 * math.pi * layout.n_samples / layout.numerology.fft_size  # s
    slope_variances = 1 / (2 * leverages / (1 / n_symbols + 0.75 * biases) + 3 / prior_slope**2)  # V
    squared_distances = np.average((subcarriers - centres[:, None]) ** 2, axis=1, weights=snrs + _SNR_FLOOR)
    line_errors = phase_variances * (2 / n_symbols + biases) + squared_distances * slope_variances
    if not linewidth_bins:
        return line_errors, np.zeros_like(line_errors)
    return line_errors, _walk_errors(layout, phase_variances, linewidth_bins)


def _walk_errors(layout: FrameLayout, phase_variances: Floats, linewidth_bins: float) -> Floats:
    """Return φ²_walk: the error of a Wiener smoother of the symbols' phases, measured with the variance R.

    A linewidth Δν makes the phase a random walk of q = 2π Δν T rad² in a symbol of length T. Each FFT window
    averages it over T_fft, which gives those phases the spectrum

        P(ω) = q (1 / (4 sin²(ω / 2)) − T_fft / (6 T)),     and φ²_walk is the mean over ω of P R / (P + R).
    """
    numerology = layout.numerology
    step_variance = 2 * math.pi * linewidth_bins * numerology.symbol_samples / numerology.fft_size
    window_share = numerology.fft_size / numerology.symbol_samples
    spectrum = step_variance * (0.25 / np.sin(_FREQUENCIES_RAD / 2) ** 2 - window_share / 6)
    return np.asarray(np.mean(spectrum / (1 + spectrum / phase_variances[:, None]), axis=-1))


def residual_ici_and_dc(layout: FrameLayout, subcarriers: Ints, cfos_bins: Floats) -> Floats:
    """Return each stream's ε_left: the inter-carrier interference (ICI) and the DC that the receiver leaves.

    It stops refining either once that is below a bound, and is taken to leave half the bound:

        ε_left = `NEGLIGIBLE_ICI` / 2 + D / ((L − 1) W),     D = (1 + `NEGLIGIBLE_DC_VARIANCES` / 2) / 4.

    DC is fitted on the lead, where the unknown channel uses up one of the L symbols. So the fit's error puts
    the power N / (L − 1) on all subcarriers together. D is the DC that is left, in that unit: the fit's own
    error and half the bound, times `_DC_SHARE`. It is spread over the W subcarriers of a stream that DC falls
    on, and is 0 for the others. With the carrier offset ν, the share of DC's power on a stream's subcarriers
    k is Σ sinc²(k + ν). DC falls on the stream if that exceeds `NEGLIGIBLE_ICI`, here just a small share.

    That factor of 1/4 is empirical. No constant is exact, because the receiver keeps its first estimate, the
    frame's mean, unless the fit exceeds the bound. The true D is near 0 where that mean is good, as at low
    SNR. It is 2 to 3 where the mean errs by about the bound, and 1 where it errs by far more and the fit
    replaces it. The D = 1.25 used here stands for all three.

    `subcarriers` is (n_streams, W), and `cfos_bins` each stream's carrier offset in subcarrier spacings.
    """
    # The carrier offset moves DC. Where it falls on no subcarrier, the frame's mean gives it exactly.
    dc_overlaps = (np.sinc(subcarriers + cfos_bins[:, None]) ** 2).sum(axis=1)
    dc_variances = np.where(dc_overlaps > NEGLIGIBLE_ICI, (1 + NEGLIGIBLE_DC_VARIANCES / 2) * _DC_SHARE, 0.0)
    return np.asarray(NEGLIGIBLE_ICI / 2 + dc_variances / ((layout.lead_symbols - 1) * layout.width))


def image_share_left(layout: FrameLayout, image_to_noise: Floats) -> Floats:
    """Return κ, given a cell's image power over its noise, summed over the streams of each receiver.

    E is the image's energy over the noise on the known cells. The receiver's statistic is |√E + z|², with
    z complex of unit variance, so it passes the threshold T with the chance p ≈ Φ(√(2 E) − √(2 T)). The
    least-squares factor then leaves 1 / E of the image:  κ = 1 − p + p / max(E, 1), where the
    max keeps κ from exceeding 1. T is `IMAGE_EVIDENCE_NATS`.
    """
    n_known_cells = layout.lead_symbols * layout.width + layout.data_symbols * layout.pilot_columns.size
    # What is steady on a subcarrier passes for its channel, which takes one cell of each.
    energies = np.maximum((n_known_cells - layout.width) * image_to_noise, _SNR_FLOOR)
    detected = scipy.special.ndtr(np.sqrt(2 * energies) - math.sqrt(2 * IMAGE_EVIDENCE_NATS))
    return np.asarray(1 - detected + detected / np.maximum(energies, 1))
