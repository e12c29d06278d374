"""The pilot receiver in a link's account: the IQ images that it takes out, and what its estimates add."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.plan.costs import pilots
from swipt_phy.plan.costs.receiving import RECEIVER_IMAGE, Receiving
from swipt_phy.plan.reception import Reception
from swipt_phy.rf.responses import Responses

_STRONG_SNR = 100.0  # at which the estimates of a stream that is off are costed


@dataclass(frozen=True)
class PilotLosses:
    """Shares that hold near one design, by stream and subcarrier. Errors are over the mean noise."""

    images_removed: dict[str, Floats]
    channel: Floats  # the error of the channel estimate, (n_streams,)
    phase: Floats  # of tracking phase and clock
    leftovers: Floats  # of ICI and DC, over each subcarrier's own noise
    scatters: tuple[tuple[Floats, Floats], ...]

    @classmethod
    def of(
        cls, reception: Reception, amplitudes: Complexes, responses: Responses, receiving: Receiving
    ) -> Self:
        layout, owners, signal_w = responses.layout, responses.owners, reception.signal_w
        is_on, removed = signal_w.any(axis=-1), _images_removed(reception, responses)
        noise_w = _without_images(reception, removed).mean_noise_w
        snrs = np.where(is_on, signal_w.mean(axis=-1) / noise_w, _STRONG_SNR)

        # The FFT window keeps midway between the paths; a downlink's combiner has already cut them.
        centre = responses.echoes[0].span_samples / 2 if responses.is_uplink else None
        paths = amplitudes[owners[:, None], layout.subcarriers]
        channel, variance = pilots.channel_error(layout, paths, snrs, owners, centre)

        # One receiver tracks its phase on the pilots of all its streams.
        shared = ((owners == owners[:, None]) & is_on) | np.eye(owners.size, dtype=np.bool_)
        cell_snrs = snrs[:, None] * _over_mean(squared(paths))
        errors = pilots.tracking_errors(layout, cell_snrs, shared, channel, receiving.linewidth_bins)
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
        return cls(removed, channel, phase, pilots.leftovers(layout, receiving.cfos_bins[owners]), scatters)

    def added_to(self, reception: Reception) -> Reception:
        clean = _without_images(reception, self.images_removed)
        mean_w = clean.mean_noise_w[..., None]
        added_w = (
            self.channel[:, None] * mean_w + self.phase * mean_w + self.leftovers[:, None] * clean.noise_w
        )
        return replace(
            clean,
            added_w=clean.added_w | {"pilot estimates": added_w},
            scatters=clean.scatters + self.scatters,
            estimate_errors=self.channel,
        )


def with_one_image(reception: Reception) -> Reception:
    """Enter the receiver's image, which may partly cancel the transmitter's, with that one."""
    added_w = dict(reception.added_w)
    if RECEIVER_IMAGE in added_w:
        added_w["IQ imbalance"] = np.maximum(
            added_w.pop(RECEIVER_IMAGE) + added_w.get("IQ imbalance", 0.0), 0
        )
    return replace(reception, added_w=added_w)


def _images_removed(reception: Reception, responses: Responses) -> dict[str, Floats]:
    layout, owners, is_on = responses.layout, responses.owners, reception.signal_w.any(axis=-1)
    # It can take out the transmitter's image only where it receives the mirror too.
    has_mirror = owners[layout.subchannel_of_bins[-layout.data_bins]] == owners[:, None]
    reach = {"IQ imbalance": has_mirror, RECEIVER_IMAGE: np.ones(1, np.bool_)}
    reach = {part: where for part, where in reach.items() if part in reception.added_w}
    if not reach:
        return {}
    image_w = sum((reception.added_w[part] * where).mean(axis=-1) for part, where in reach.items())
    ratios = image_w / np.maximum(reception.mean_noise_w - image_w, 1e-300)
    left = pilots.image_left(layout, np.bincount(owners, ratios * is_on)[owners].astype(np.float64))
    left *= np.bincount(owners, is_on)[owners] > 0
    return {part: (1 - left[:, None]) * where for part, where in reach.items()}


def _without_images(reception: Reception, removed: dict[str, Floats]) -> Reception:
    left_w = {part: reception.added_w[part] * (1 - share) for part, share in removed.items()}
    return replace(reception, added_w=reception.added_w | left_w) if removed else reception


def _over_mean(values: Floats) -> Floats:
    return np.asarray(values / (values.mean(axis=-1, keepdims=True) + 1e-300))
