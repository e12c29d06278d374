"""The pilot receiver in a link's account: the IQ images that it takes out, and what its estimates add."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats, squared
from swipt_phy.plan.costs import leakage, pilots
from swipt_phy.plan.costs.cells import Cells
from swipt_phy.plan.costs.receiving import RECEIVER_IMAGE, Receiving
from swipt_phy.plan.reception import INTERFERENCE, Reception
from swipt_phy.rf.responses import Responses

_STRONG_SNR = 100.0  # at which the estimates of a stream that is off are costed


@dataclass(frozen=True)
class PilotLosses:
    """Shares that hold near one design, by stream and subcarrier. Errors are over the mean noise."""

    images_removed: dict[str, Floats]
    image_rise: Floats  # what removing them adds, over each subcarrier's own noise
    channel: Floats  # the error of the channel estimate, (n_streams,)
    phase: Floats  # of tracking phase and clock
    leftovers: Floats  # of ICI and DC, over each subcarrier's own noise
    scatters: tuple[tuple[Floats, Floats], ...]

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
        layout, receivers, signal_w = cells.layout, cells.receivers, reception.signal_w
        is_on, removed = signal_w.any(axis=-1) & has_data, _images_removed(reception, cells, has_data)
        rise = _image_rise(reception, removed, cells, receiving)
        noise_w = _without_images(reception, removed, rise).mean_noise_w
        snrs = np.where(is_on, signal_w.mean(axis=-1) / noise_w, _STRONG_SNR)

        # The FFT window keeps midway between the paths; a downlink's combiner has already cut them.
        centre = responses.echoes[0].span_samples / 2 if responses.is_uplink else None
        paths = cells.paths(amplitudes)[np.arange(receivers.size), :, cells.owners]
        channel, variance = pilots.channel_error(layout, cells.subchannels, paths, snrs, receivers, centre)

        # One receiver tracks its phase on the pilots of all its streams.
        shared = ((receivers == receivers[:, None]) & is_on) | np.eye(receivers.size, dtype=np.bool_)
        cell_snrs = snrs[:, None] * _over_mean(squared(paths))
        errors = pilots.tracking_errors(
            layout, cells.subcarriers, cell_snrs, shared, channel, receiving.linewidth_bins
        )
        lines, walk = (np.minimum(error, 1.0) * snrs for error in errors)
        # A stronger signal is tracked better, so what its phase error adds follows the noise.
        phase = (lines + walk)[:, None] * np.where(
            signal_w.any(axis=-1, keepdims=True), _over_mean(signal_w), 1
        )

        # A phase error is one real Gaussian, which lasts for the frame, or for a few symbols.
        scatters = (
            (variance * layout.data_symbols, channel * noise_w),
            (np.full(snrs.size, 2.0 * layout.data_symbols), lines * noise_w),
            (np.full(snrs.size, 2.0 * pilots.PHASE_MEMORY_SYMBOLS), walk * noise_w),
        )
        leftovers = pilots.leftovers(layout, cells.subcarriers, receiving.cfos_bins[cells.owners])
        return cls(removed, rise, channel, phase, leftovers, scatters)

    def added_to(self, reception: Reception) -> Reception:
        clean = _without_images(reception, self.images_removed, self.image_rise)
        mean_w = clean.mean_noise_w[..., None]
        added_w = (
            self.channel[:, None] * mean_w + self.phase * mean_w + self.leftovers[:, None] * clean.noise_w
        )
        return replace(
            clean,
            added_w=clean.added_w | {"pilot estimates": added_w},
            impulsive_noises=clean.impulsive_noises + self.scatters,
            estimate_errors=self.channel,
        )


def with_one_image(reception: Reception) -> Reception:
    """Enter the receiver's image, which may partly cancel the transmitter's, with that one.

    The transmitter's images of other layers are in the interference.
    """
    added_w = dict(reception.added_w)
    if RECEIVER_IMAGE in added_w:
        added_w["IQ imbalance"] = np.maximum(
            added_w.pop(RECEIVER_IMAGE) + added_w.get("IQ imbalance", 0.0), -added_w.get(INTERFERENCE, 0.0)
        )
    return replace(reception, added_w=added_w)


def _images_removed(reception: Reception, cells: Cells, has_data: Bools) -> dict[str, Floats]:
    layout, receivers, is_on = cells.layout, cells.receivers, reception.signal_w.any(axis=-1) & has_data
    # It can take out the transmitter's image only where it receives the mirror too.
    has_mirror = (
        (cells.mirrors >= 0) & has_data[cells.mirrors] & (receivers[cells.mirrors] == receivers[:, None])
    )
    reach = {"IQ imbalance": has_mirror, RECEIVER_IMAGE: np.ones(1, np.bool_)}
    reach = {part: where for part, where in reach.items() if part in reception.added_w}
    if not reach:
        return {}
    image_w = sum((reception.added_w[part] * where).mean(axis=-1) for part, where in reach.items())
    ratios = image_w / np.maximum(reception.mean_noise_w - image_w, 1e-300)
    left = pilots.image_left(layout, np.bincount(receivers, ratios * is_on)[receivers].astype(np.float64))
    left *= np.bincount(receivers, is_on)[receivers] > 0
    return {part: (1 - left[:, None]) * where for part, where in reach.items()}


def _image_rise(
    reception: Reception, removed: dict[str, Floats], cells: Cells, receiving: Receiving
) -> Floats:
    """Removing an image of relative power g copies the mirror's noise, and takes (1 − g)² from the signal.

    Noise from ahead of a mixer is restored with the signal, so only what came after it rises.
    """
    if not removed:
        return np.zeros(1)
    direct, image = leakage.mixer(receiving.parts.iq_gain_db, receiving.parts.iq_phase_deg)
    g, added_w = abs(image / direct) ** 2, reception.added_w
    noise_w = _without_images(reception, removed, np.zeros(1)).noise_w
    rise_w = removed.get(RECEIVER_IMAGE, 0.0) * added_w.get("ADC", 0.0) * ((1 + g) / (1 - g) ** 2 - 1)
    if (share := removed.get("IQ imbalance")) is not None:
        later_w = noise_w + rise_w - added_w.get("DAC", 0.0)
        bins = cells.layout.subcarriers[:, cells.layout.data_columns]
        columns = (
            np.searchsorted(bins.ravel(), -bins[cells.subchannels]).clip(max=bins.size - 1) % bins.shape[1]
        )
        # The image is predicted from a Wiener estimate of what the mirror carried, which misses this share.
        missed = (later_w / (later_w + reception.signal_w))[cells.mirrors, columns]
        copied_w = share * missed * added_w["IQ imbalance"]
        rise_w = rise_w + (later_w + copied_w) / (1 - g * share * (1 - missed)) ** 2 - later_w
    return np.asarray(rise_w / noise_w)


def _without_images(reception: Reception, removed: dict[str, Floats], rise: Floats) -> Reception:
    if not removed:
        return reception
    added_w = {part: each_w * (1 - removed.get(part, 0.0)) for part, each_w in reception.added_w.items()}
    rise_w = rise * sum(added_w.values(), reception.thermal_w)
    return replace(reception, added_w=added_w | {"IQ imbalance": added_w.get("IQ imbalance", 0.0) + rise_w})


def _over_mean(values: Floats) -> Floats:
    return np.asarray(values / (values.mean(axis=-1, keepdims=True) + 1e-300))
