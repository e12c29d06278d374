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

CLEAN = 0.99  # of a threshold; the rest allows for rounding
_Known = tuple[Samples, Samples]  # lead and pilots, each (n_subchannels, n_rows, n)


def nearness(
    known: _Known,
    shapes: Sequence[_Known],
    channel: Samples,
    pooled_noise: Floats,
    columns: Ints,
    least: float,
) -> float:
    """Return the highest share of its threshold that any fault's statistic reaches.

    `shapes` are what each radio's image adds to `known`. `least` is added to every squared error.
    """
    lead, pilots = known
    n_lead, on_pilots = lead.shape[1], channel.take(columns, axis=1)
    in_lead, levels = np.empty(lead.shape), np.empty((len(lead), n_lead + pilots.shape[1]))
    _square_errors(lead, channel, least, in_lead, levels, 0)
    _square_errors(pilots, on_pilots, least, np.empty(pilots.shape), levels, n_lead)
    noise = outliers.usual_noise(in_lead)
    subcarrier = in_lead.sum(axis=1).max(axis=1) / (n_lead * noise)

    typical = levels / (1 - 1 / (3 * columns.size))
    typical[:, :n_lead] = levels[:, :n_lead] / (1 - 1 / (3 * lead.shape[2]))
    symbols = (levels / outliers.usual_level(typical, n_lead)[:, None]).max(axis=0)

    cells = np.concatenate([lead.take(columns, axis=2), pilots], axis=1, dtype=np.complex128)
    variances = noise.repeat(cells[0].size).reshape(cells.shape)
    step = gain_steps.evidence(cells, on_pilots[:, None].astype(np.complex128), variances)

    products, noise = np.zeros((2, 3), np.complex128), np.minimum(noise, pooled_noise + least)
    for receivers, transmitters, part in zip(*shapes, known, strict=True):
        _add_products(receivers, transmitters, part, noise, products)
    shares = (
        subcarrier.max() / outliers.BAD_SUBCARRIER,
        outliers.burst_nearness(symbols),
        step / gain_steps.EVIDENCE,
        _explained(products) / iq_images.EVIDENCE,
    )
    return math.inf if math.isnan(sum(shares)) else float(max(shares))


def _explained(products: Complexes) -> float:
    """Return the nats that both images earn together, which is no less than either earns alone."""
    (first, cross, first_match), (_, second, second_match) = products.tolist()
    first, second = (1 + (1 + 1e-9) * each.real for each in (first, second))
    rest = abs(second_match - cross.conjugate() * first_match / first) ** 2
    return float(abs(first_match) ** 2 / first + rest / (second - abs(cross) ** 2 / first))


@fast_kernel
def _square_errors(
    cells: Samples, channel: Samples, least: float, squares: Floats, means: Floats, first: int
) -> None:
    """Fill in each cell's squared error, and each row's mean from column `first` of `means` on."""
    for k in range(cells.shape[0]):
        for row in range(cells.shape[1]):
            total = 0.0
            for i in range(cells.shape[2]):
                miss = np.complex128(cells[k, row, i]) - channel[k, i]
                squares[k, row, i] = miss.real**2 + miss.imag**2 + least
                total += squares[k, row, i]
            means[k, first + row] = total / cells.shape[2]


@fast_kernel
def _add_products(
    first: Samples, second: Samples, cells: Samples, noise: Floats, products: Complexes
) -> None:
    """Add the first two's inner products with all three, over the noise, about each subcarrier's mean."""
    n_subchannels, n_rows, width = cells.shape
    for k in range(n_subchannels):
        for i in range(width):
            first_sum = second_sum = cross = first_match = second_match = 0j
            first_energy = second_energy = 0.0
            for row in range(n_rows):
                first_sum += first[k, row, i]
                second_sum += second[k, row, i]
            for row in range(n_rows):
                a = (first[k, row, i] - first_sum * (1 / n_rows)).conjugate()
                b = (second[k, row, i] - second_sum * (1 / n_rows)).conjugate()
                first_energy += a.real**2 + a.imag**2
                second_energy += b.real**2 + b.imag**2
                cross += a * b.conjugate()
                first_match += a * cells[k, row, i]
                second_match += b * cells[k, row, i]
            weight = 1 / noise[k]
            products[0, 0] += first_energy * weight
            products[0, 1] += cross * weight
            products[0, 2] += first_match * weight
            products[1, 0] += cross.conjugate() * weight
            products[1, 1] += second_energy * weight
            products[1, 2] += second_match * weight
