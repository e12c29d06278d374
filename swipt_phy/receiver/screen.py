"""Showing quickly that a frame has no fault.

Until a fault is found, all cells of a sub-channel have the same noise, and the first test for each kind of
fault comes down to a few sums. While none reaches its threshold, the full diagnosis would find nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.receiver import gain_steps, iq_images, outliers
from swipt_phy.receiver.thresholds import IMAGE_EVIDENCE_NATS

CLEAN_SHARE = 0.99  # of a threshold; the rest allows for rounding
_Known = tuple[Samples, Samples]  # lead and pilots, each (n_subchannels, n_rows, n)


def highest_threshold_share(
    known: _Known,
    image_regressors: Sequence[_Known],
    channel: Samples,
    pooled_noise: Floats,
    pilot_columns: Ints,
    error_floor: float,
) -> float:
    """Return the highest share of its threshold that any fault's statistic reaches.

    `image_regressors` are what an image of 1 in the receiver, then in the transmitter, adds to `known`.
    `pooled_noise` is the demodulator's estimate. `error_floor` is added to every squared error.
    """
    lead, pilots = known
    n_subchannels, n_lead, width = lead.shape
    pilot_channel = channel.take(pilot_columns, axis=1)
    lead_squares = np.empty(lead.shape)
    symbol_levels = np.empty((n_subchannels, n_lead + pilots.shape[1]))
    _square_errors(lead, channel, error_floor, lead_squares, symbol_levels, 0)
    _square_errors(pilots, pilot_channel, error_floor, np.empty(pilots.shape), symbol_levels, n_lead)
    noise = outliers.usual_noise(lead_squares)

    # Bad subcarriers, as in `outliers.subcarrier_excess`.
    subcarrier_ratios = lead_squares.sum(axis=1).max(axis=1) / (n_lead * noise)

    # Bursts, as in `outliers.symbol_excess`.
    unbiased_levels = symbol_levels / outliers.gamma_median(pilot_columns.size)
    unbiased_levels[:, :n_lead] = symbol_levels[:, :n_lead] / outliers.gamma_median(width)
    symbol_ratios = (symbol_levels / outliers.usual_level(unbiased_levels, n_lead)[:, None]).max(axis=0)

    # Changes of gain.
    cells = np.concatenate([lead.take(pilot_columns, axis=2), pilots], axis=1, dtype=np.complex128)
    variances = noise.repeat(cells[0].size).reshape(cells.shape)
    gain_change = gain_steps.change_statistic(cells, pilot_channel[:, None].astype(np.complex128), variances)

    # IQ images, as in `iq_images.refined`.
    products = np.zeros((2, 3), np.complex128)
    lower_noise = np.minimum(noise, pooled_noise + error_floor)
    for receiver_image, transmitter_image, received in zip(*image_regressors, known, strict=True):
        _add_products(receiver_image, transmitter_image, received, lower_noise, products)

    shares = (
        subcarrier_ratios.max() / outliers.BAD_SUBCARRIER_RATIO,
        outliers.burst_threshold_share(symbol_ratios),
        gain_change / gain_steps.CHANGE_THRESHOLD,
        _image_evidence_nats(products) / IMAGE_EVIDENCE_NATS,
    )
    return math.inf if math.isnan(sum(shares)) else float(max(shares))


def _image_evidence_nats(products: Complexes) -> float:
    """Return the log-likelihood that both images add together, which is no less than either adds alone.

    `products` is [G | b], with the regressors' Gram matrix G and their correlations b with the cells.
    The result is bᴴ G⁻¹ b, with G loaded as in `iq_images.refined`, and solved by elimination.
    """
    rx_energy, cross, rx_correlation = products[0].tolist()
    _, tx_energy, tx_correlation = products[1].tolist()
    rx_energy = 1 + (1 + iq_images.DIAGONAL_LOADING) * rx_energy.real
    tx_energy = 1 + (1 + iq_images.DIAGONAL_LOADING) * tx_energy.real
    # What is left of the transmitter's regressor once the receiver's is projected out.
    remaining_correlation = tx_correlation - cross.conjugate() * rx_correlation / rx_energy
    remaining_energy = tx_energy - abs(cross) ** 2 / rx_energy
    return float(abs(rx_correlation) ** 2 / rx_energy + abs(remaining_correlation) ** 2 / remaining_energy)


@fast_kernel
def _square_errors(
    cells: Samples, channel: Samples, error_floor: float, squares: Floats, means: Floats, first_symbol: int
) -> None:
    """Fill in each cell's |z − H|² + floor, and each symbol's mean of it from `first_symbol` on."""
    for k in range(cells.shape[0]):
        for row in range(cells.shape[1]):
            total = 0.0
            for i in range(cells.shape[2]):
                error = np.complex128(cells[k, row, i]) - channel[k, i]
                squares[k, row, i] = error.real**2 + error.imag**2 + error_floor
                total += squares[k, row, i]
            means[k, first_symbol + row] = total / cells.shape[2]


@fast_kernel
def _add_products(
    rx_image: Samples, tx_image: Samples, cells: Samples, noise: Floats, products: Complexes
) -> None:
    """Add Σ u_i* v_j / noise to `products[i, j]`, where u = (rx, tx) and v = (rx, tx, cells).

    The two image regressors are taken about each subcarrier's mean over the symbols.
    """
    n_subchannels, n_rows, width = cells.shape
    for k in range(n_subchannels):
        for i in range(width):
            rx_sum = tx_sum = cross = rx_correlation = tx_correlation = 0j
            rx_energy = tx_energy = 0.0
            for row in range(n_rows):
                rx_sum += rx_image[k, row, i]
                tx_sum += tx_image[k, row, i]
            for row in range(n_rows):
                rx_conjugate = (rx_image[k, row, i] - rx_sum * (1 / n_rows)).conjugate()
                tx_conjugate = (tx_image[k, row, i] - tx_sum * (1 / n_rows)).conjugate()
                rx_energy += rx_conjugate.real**2 + rx_conjugate.imag**2
                tx_energy += tx_conjugate.real**2 + tx_conjugate.imag**2
                cross += rx_conjugate * tx_conjugate.conjugate()
                rx_correlation += rx_conjugate * cells[k, row, i]
                tx_correlation += tx_conjugate * cells[k, row, i]
            weight = 1 / noise[k]
            products[0, 0] += rx_energy * weight
            products[0, 1] += cross * weight
            products[0, 2] += rx_correlation * weight
            products[1, 0] += cross.conjugate() * weight
            products[1, 1] += tx_energy * weight
            products[1, 2] += tx_correlation * weight
