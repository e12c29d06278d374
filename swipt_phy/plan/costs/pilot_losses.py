"""The pilot receiver in a link's budget: the IQ images that it takes out, and what its estimates add.

The errors themselves, and their symbols, are derived in `pilots`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints, abs_squared
from swipt_phy.plan.costs import leakage, pilots
from swipt_phy.plan.costs.cells import Cells
from swipt_phy.plan.costs.ledger import TINY
from swipt_phy.plan.costs.receiving import Receiving
from swipt_phy.plan.impairment_names import (
    ADC,
    DAC,
    INTERFERENCE,
    IQ_IMBALANCE,
    PILOT_ESTIMATES,
    RECEIVER_IMAGE,
)
from swipt_phy.plan.reception import Reception
from swipt_phy.rf.responses import Responses

_STRONG_SNR = 100.0  # at which the estimates of a stream that is off are costed


@dataclass(frozen=True)
class PilotLosses:
    """Shares that hold near one design, by stream and subcarrier. Errors are over the mean noise."""

    images_removed: dict[str, Floats]  # 1 − κ, for each radio's image
    image_rise: Floats  # what removing them adds, over each subcarrier's own noise
    channel_errors: Floats  # ε_channel, (n_streams,)
    phase_errors: Floats  # SNR × (φ²_line + φ²_walk)
    residual_errors: Floats  # ε_left, (n_streams,), over each subcarrier's own noise
    impulsive_noises: tuple[
        tuple[Floats, Floats], ...
    ]  # each error's relative variance between symbols, and power

    @classmethod
    def of(
        cls,
        reception: Reception,
        amplitudes: Complexes,
        responses: Responses,
        receiving: Receiving,
        cells: Cells,
        has_data: Bools,
    ) -> Self:
        """Work out the losses at one design. `amplitudes` are those of its ledger."""
        layout = cells.layout
        receivers = cells.receivers
        signal_w = reception.signal_w
        is_on = signal_w.any(axis=-1) & has_data
        removed = _images_removed(reception, cells, has_data)
        rise = _image_rise(reception, removed, cells, receiving)
        noise_w = _without_images(reception, removed, rise).mean_noise_w
        snrs = np.where(is_on, signal_w.mean(axis=-1) / noise_w, _STRONG_SNR)

        # The FFT window keeps midway between the paths; a downlink's combiner has already cut them.
        window_centre = responses.echoes[0].span_samples / 2 if responses.is_uplink else None
        paths = cells.paths(amplitudes)[np.arange(receivers.size), :, cells.owners]
        channel_errors, channel_variances = pilots.channel_error(
            layout, cells.subchannels, paths, snrs, receivers, window_centre
        )

        # One receiver tracks its phase on the pilots of all its streams.
        shares_pilots = ((receivers == receivers[:, None]) & is_on) | np.eye(receivers.size, dtype=np.bool_)
        cell_snrs = snrs[:, None] * _over_mean(abs_squared(paths))
        line_rad2, walk_rad2 = pilots.tracking_errors(
            layout, cells.subcarriers, cell_snrs, shares_pilots, channel_errors, receiving.linewidth_bins
        )
        # No error of phase costs more than the whole signal.
        line_errors = np.minimum(line_rad2, 1.0) * snrs
        walk_errors = np.minimum(walk_rad2, 1.0) * snrs
        # A stronger signal is tracked better, so what its phase error adds follows the noise.
        signal_shape = np.where(signal_w.any(axis=-1, keepdims=True), _over_mean(signal_w), 1)
        phase_errors = (line_errors + walk_errors)[:, None] * signal_shape

        # A phase error is one real Gaussian, whose square has the relative variance 2. An error that lasts
        # for n symbols, the frame or a few, averages out as if that were n times as large.
        impulsive_noises = (
            (channel_variances * layout.data_symbols, channel_errors * noise_w),
            (np.full(snrs.size, 2.0 * layout.data_symbols), line_errors * noise_w),
            (np.full(snrs.size, 2.0 * pilots.PHASE_MEMORY_SYMBOLS), walk_errors * noise_w),
        )
        residual_errors = pilots.residual_ici_and_dc(
            layout, cells.subcarriers, receiving.cfos_bins[cells.owners]
        )
        return cls(removed, rise, channel_errors, phase_errors, residual_errors, impulsive_noises)

    def added_to(self, reception: Reception) -> Reception:
        """Return the reception with the images removed, and the errors added as one more source of noise."""
        clean = _without_images(reception, self.images_removed, self.image_rise)
        mean_w = clean.mean_noise_w[..., None]
        added_w = (
            self.channel_errors[:, None] * mean_w
            + self.phase_errors * mean_w
            + self.residual_errors[:, None] * clean.noise_w
        )
        return replace(
            clean,
            added_w=clean.added_w | {PILOT_ESTIMATES: added_w},
            impulsive_noises=clean.impulsive_noises + self.impulsive_noises,
            estimate_errors=self.channel_errors,
        )


def with_one_image(reception: Reception) -> Reception:
    """Enter the receiver's image, which may partly cancel the transmitter's, with that one.

    The transmitter's images of other layers are in the interference, so the sum may be negative by that much.
    """
    added_w = dict(reception.added_w)
    if RECEIVER_IMAGE in added_w:
        both_images_w = added_w.pop(RECEIVER_IMAGE) + added_w.get(IQ_IMBALANCE, 0.0)
        added_w[IQ_IMBALANCE] = np.maximum(both_images_w, -added_w.get(INTERFERENCE, 0.0))
    return replace(reception, added_w=added_w)


def _images_removed(reception: Reception, cells: Cells, has_data: Bools) -> dict[str, Floats]:
    """Return the share of each radio's image that is removed, by stream and subcarrier."""
    receivers = cells.receivers
    is_on = reception.signal_w.any(axis=-1) & has_data
    removable = {}
    if IQ_IMBALANCE in reception.added_w:
        # The transmitter's image can be taken out only where the same receiver gets the mirror too.
        is_same_receiver = receivers[cells.mirrors] == receivers[:, None]
        removable[IQ_IMBALANCE] = (cells.mirrors >= 0) & has_data[cells.mirrors] & is_same_receiver
    if RECEIVER_IMAGE in reception.added_w:
        removable[RECEIVER_IMAGE] = np.ones(1, np.bool_)
    if not removable:
        return {}
    image_w = sum(
        np.where(mask, reception.added_w[source], 0.0).mean(axis=-1) for source, mask in removable.items()
    )
    image_to_noise = image_w / np.maximum(reception.mean_noise_w - image_w, TINY)
    receiver_sums = np.bincount(receivers, np.where(is_on, image_to_noise, 0.0))[receivers].astype(np.float64)
    # A receiver whose streams are all off is costed as if they were strong, and their image removed.
    is_receiving = np.bincount(receivers, is_on)[receivers] > 0
    left = np.where(is_receiving, pilots.image_share_left(cells.layout, receiver_sums), 0.0)
    return {source: np.where(mask, 1 - left[:, None], 0.0) for source, mask in removable.items()}


def _image_rise(
    reception: Reception, removed: dict[str, Floats], cells: Cells, receiving: Receiving
) -> Floats:
    """Return the noise that removing the images adds, over each subcarrier's noise.

    Removing an image of relative power g copies g of the mirror's noise, and leaves (1 − g)² of the signal.
    Noise from ahead of a mixer is restored with the signal, so only what came after it rises. For the
    receiver's mixer that is the ADC's, which rises by the factor (1 + g) / (1 − g)².

    The transmitter's image I is predicted from a Wiener estimate of what the mirror carried, which misses
    the share m = N / (N + S) there. With the share r removed, the noise N from behind the DAC becomes
    (N + r m I) / (1 − g r (1 − m))².
    """
    if not removed:
        return np.zeros(1)
    direct, image = leakage.mixer(receiving.parts.iq_gain_db, receiving.parts.iq_phase_deg)
    g = abs(image / direct) ** 2
    added_w = reception.added_w
    noise_w = _without_images(reception, removed, np.zeros(1)).noise_w
    rise_w = removed.get(RECEIVER_IMAGE, 0.0) * added_w.get(ADC, 0.0) * ((1 + g) / (1 - g) ** 2 - 1)
    if IQ_IMBALANCE in removed:
        removed_share = removed[IQ_IMBALANCE]
        later_noise_w = noise_w + rise_w - added_w.get(DAC, 0.0)
        missed_share = (later_noise_w / (later_noise_w + reception.signal_w))[
            cells.mirrors, _mirror_columns(cells)
        ]
        missed_image_w = removed_share * missed_share * added_w[IQ_IMBALANCE]
        signal_gain = (1 - g * removed_share * (1 - missed_share)) ** 2
        rise_w = rise_w + (later_noise_w + missed_image_w) / signal_gain - later_noise_w
    return np.asarray(rise_w / noise_w)


def _mirror_columns(cells: Cells) -> Ints:
    """Return where each data subcarrier's mirror, or the next above it, lies among its own stream's."""
    subcarriers = cells.layout.subcarriers[:, cells.layout.data_columns]
    indices = np.searchsorted(subcarriers.ravel(), -subcarriers[cells.subchannels])
    return np.asarray(indices.clip(max=subcarriers.size - 1) % subcarriers.shape[1])


def _without_images(reception: Reception, removed: dict[str, Floats], rise: Floats) -> Reception:
    """Take out the `removed` shares, and enter the `rise` of the remaining noise as IQ imbalance."""
    if not removed:
        return reception
    added_w = {
        source: power_w * (1 - removed.get(source, 0.0)) for source, power_w in reception.added_w.items()
    }
    rise_w = rise * sum(added_w.values(), reception.thermal_w)
    return replace(reception, added_w=added_w | {IQ_IMBALANCE: added_w.get(IQ_IMBALANCE, 0.0) + rise_w})


def _over_mean(values: Floats) -> Floats:
    return np.asarray(values / (values.mean(axis=-1, keepdims=True) + TINY))
