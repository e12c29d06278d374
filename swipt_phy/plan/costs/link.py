"""All the parts of a link together: each subcarrier's SINR and each mobile's RF input, for given powers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats, squared
from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.plan.costs import leakage, pilots
from swipt_phy.plan.costs.ledger import Ledger
from swipt_phy.plan.costs.receiving import EARLY_NOISE, LATE_NOISE, RECEIVER_IMAGE, Receiving
from swipt_phy.plan.costs.transmitting import ToneArrival, Transmitting

_EVEN_TRAINING_SNR = 20.0
_STRONG_SNR = 100.0  # at which the estimates of a stream that is off are costed
_MOST_CORRECTED_IMAGE = 0.08
_MOST_CELLS = 2**25  # sub-channels times mobiles times bins


@dataclass(frozen=True, kw_only=True)
class Streams:
    """Powers at the detectors over the split ratio, (n_allocations, n_subchannels, n_data_subcarriers)."""

    signal_w: Floats
    early_w: Floats  # noise from ahead of the splitter, or from the array
    late_w: Floats
    added_w: dict[str, Floats]  # by part
    gains: Callable[[], dict[str, Floats]]  # by part, of the first allocation's signals, (n_subchannels,)
    # Of the first, (n_subchannels,): each part that is not Gaussian, as in a ledger.
    scatters: list[tuple[Floats, Floats]]
    estimate_errors: Floats | float  # of the first: the pilot receiver's channel, over the other noise
    doubts: tuple[tuple[str, Bools], ...]  # where a closed form does not hold, and on which streams

    @functools.cached_property
    def noise_w(self) -> Floats:
        return sum(self.added_w.values(), self.early_w + self.late_w)


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """RF power out of each mobile's combiner, without noise."""

    own_w: Floats  # on its own sub-channels
    all_w: Floats
    gains: Floats  # of each sub-channel's power to its mobile, as they share `own_w`
    sent_w: float  # by the base station


class LinkModel:
    """`tone_shape` holds amplitudes of 1 W in all. With it, only the sum of the tones' powers counts."""

    def __init__(self, channel: Channel, tone_shape: Complexes | None = None) -> None:
        self._tone_shape = tone_shape
        self._responses = responses = channel.responses
        self._layout, self._parts = responses.layout, channel.parts
        if (self._layout.n_subchannels + 1) * responses.masks.size > _MOST_CELLS:
            raise InputError("impairments.aware: too many sub-channels and subcarriers to predict; use fewer")
        self.transmitting, self._receiving = Transmitting(channel), Receiving(channel)
        self._cells = (responses.owners[:, None], self._layout.data_bins)
        self._first_bin = 0 * self._layout.data_bins

    def shaped_w(self, powers_w: Floats) -> Floats:
        return powers_w if self._tone_shape is None else powers_w.sum() * squared(self._tone_shape)

    def tones(self, powers_w: Floats) -> tuple[Arrival, ToneArrival]:
        shape, powers_w = self._tone_shape, self.shaped_w(powers_w)
        found = self.transmitting.tones(powers_w, 0.0 if shape is None else np.angle(shape))
        gains = squared(found.gains[self._responses.owners, self._layout.tone_subcarriers])
        if shape is not None:
            gains = np.full(gains.size, gains @ squared(shape))
        return self._arrival(squared(found.lines), gains, powers_w, found.sent_w), found

    def downlink(self, powers_w: Floats) -> tuple[Arrival, Ledger, Complexes]:
        """Follow (n_allocations, n_subchannels) of data up to the splitters. The arrival is the first's."""
        ledger, amplitudes, sent_w = self.transmitting.downlink(powers_w)
        self._receiving.echo(ledger)
        amplitudes = amplitudes * self._receiving.echoes
        gains = (squared(amplitudes))[self._cells[0], self._layout.subcarriers].mean(axis=1)
        return self._arrival(ledger.total[0], gains, powers_w[0], sent_w), ledger, amplitudes

    def after_splitters(self, ledger: Ledger, amplitudes: Complexes, split_ratios: Floats) -> Streams:
        bin_w, early = self._responses.noise_w / self._layout.width, self._responses.noise_before_splitter
        self._receiving.offsets(ledger)
        ledger.add(EARLY_NOISE, np.full(1, early * bin_w))
        ledger.add(LATE_NOISE, (1 - early) * bin_w / split_ratios[:, None])
        self._receiving.demodulator(ledger, amplitudes)
        return self._streams(ledger, amplitudes, self._receiving.digitise(ledger, None))

    def uplink(self, powers_w: Floats, tones: ToneArrival) -> Streams:
        ledger, amplitudes = self.transmitting.uplink(powers_w)
        self._receiving.echo(ledger)
        others = self._receiving.other_mobiles(ledger.total) if self._responses.n_mobiles > 1 else None
        self._receiving.offsets(ledger)
        if others is not None:
            ledger.add("other mobiles", *others)
        ledger.add(EARLY_NOISE, np.full(1, self._responses.noise_w / self._layout.width))
        ledger.add(LATE_NOISE, np.zeros(1))
        amplitudes = amplitudes * self._receiving.echoes
        self._receiving.demodulator(ledger, amplitudes)
        return self._streams(ledger, amplitudes, self._receiving.digitise(ledger, tones))

    def _arrival(self, spectra_w: Floats, gains: Floats, powers_w: Floats, sent_w: float) -> Arrival:
        owners, own_w = self._responses.owners, (spectra_w * self._responses.masks.real).sum(axis=1)
        linear_w = np.bincount(owners, gains * powers_w)
        # A mobile that gets nothing yet is taken to be compressed like the rest.
        usual = min(sent_w / powers_w.sum(), 1.0) if powers_w.any() else 1.0
        scale = np.divide(own_w, linear_w, out=np.full(own_w.size, usual), where=linear_w > 0)
        return Arrival(own_w=own_w, all_w=spectra_w.sum(axis=1), gains=gains * scale[owners], sent_w=sent_w)

    def _streams(self, ledger: Ledger, amplitudes: Complexes, is_dithered: bool) -> Streams:
        shape = (len(ledger.signal), *self._layout.data_bins.shape)

        def cells(spectrum: Floats | float) -> Floats:
            """Pick each stream's data subcarriers out of anything that broadcasts to a ledger's shape."""
            spectrum = np.array(spectrum, ndmin=3, copy=None)
            rows = self._cells[0] if spectrum.shape[1] > 1 else 0
            picked: Floats = spectrum[:, rows, self._cells[1] if spectrum.shape[2] > 1 else self._first_bin]
            return picked if picked.shape == shape else np.broadcast_to(picked, shape)

        def means(spectrum: Floats | float) -> Floats:
            return np.asarray(cells(spectrum)[0].sum(axis=-1) / shape[2])

        signal_w, added_w = cells(ledger.signal), {name: cells(each) for name, each in ledger.added.items()}
        early_w, late_w = added_w.pop(EARLY_NOISE), added_w.pop(LATE_NOISE)
        scatters = [(means(scatter), means(spectrum)) for scatter, spectrum in ledger.scatters]
        everywhere, doubts = np.ones(self._layout.n_subchannels, np.bool_), []
        estimate_errors: Floats | float = 0.0
        if self._parts.uses_pilots:
            estimate_errors = self._estimate(amplitudes, signal_w, added_w, early_w + late_w, scatters)
        if RECEIVER_IMAGE in added_w:
            added_w["IQ imbalance"] = np.maximum(
                added_w.pop(RECEIVER_IMAGE) + added_w.get("IQ imbalance", 0.0), 0
            )
        noise_w = sum(added_w.values(), early_w + late_w)[0].mean(axis=-1)

        def matters(part: str, share: float) -> Bools:
            return np.asarray(
                added_w[part][0].mean(axis=-1) > share * noise_w if part in added_w else ~everywhere
            )

        dac = self.transmitting.dac
        if not is_dithered or (dac and dac.step >= 1.5):
            doubts.append(("the signal is smaller than a converter's step", everywhere))
        if self.transmitting.guessed_share > 0.25:
            doubts.append(("the amplifiers' distortion is mostly of high orders", matters("amplifier", 0.2)))
        if self.transmitting.trainings and self.transmitting.trainings[0].snrs.min() < _EVEN_TRAINING_SNR:
            doubts.append(("noisy training drives the amplifiers unevenly", matters("amplifier", 0.05)))
        if self._parts.iq_side == "both":
            beats = matters("other mobiles", 0.1) & matters("IQ imbalance", 0.1)
            doubts.append(("the two IQ images of a neighbouring mobile add in amplitude", beats))
        if self._parts.uses_pilots:
            doubts.append(
                ("the pilot receiver removes some spurs of the leak", matters("tone leakage", 0.05))
            )
            if self._parts.clock_offset_ppm and not self._layout.numerology.cyclic_prefix:
                doubts.append(
                    ("without a prefix, the clock offset moves symbols out of their windows", everywhere)
                )
            if (
                abs(leakage.mixer(self._parts.iq_gain_db, self._parts.iq_phase_deg)[1])
                > _MOST_CORRECTED_IMAGE
            ):
                doubts.append(("the pilot receiver corrects so strong an IQ image only in part", everywhere))
            if self._receiving.missing.any():
                doubts.append(
                    ("the pilot receiver moves its window to suit late echoes", matters("echoes", 0.05))
                )
        return Streams(
            signal_w=signal_w,
            early_w=early_w,
            late_w=late_w,
            added_w=added_w,
            gains=lambda: {name: means(gain) for name, gain in ledger.gains.items()},
            scatters=scatters,
            estimate_errors=estimate_errors,
            doubts=tuple(doubts),
        )

    def _estimate(
        self,
        amplitudes: Complexes,
        signal_w: Floats,
        added_w: dict[str, Floats],
        thermal_w: Floats,
        scatters: list[tuple[Floats, Floats]],
    ) -> Floats:
        """Add what the pilot receiver loses, and take out the images that it corrects.

        Returns the error of its channel estimate, over the other noise.
        """
        layout, owners = self._layout, self._responses.owners
        is_on = signal_w[0].any(axis=-1)

        def per_receiver(values: Floats) -> Floats:
            return np.asarray(np.bincount(owners, values * is_on)[owners], np.float64)

        # It can take out the transmitter's image only where it receives the mirror too.
        mirrors = layout.subchannel_of_bins[-layout.data_bins]
        reach = {"IQ imbalance": (owners[mirrors] == owners[:, None]), RECEIVER_IMAGE: np.ones(1, np.bool_)}
        images_w = {name: added_w[name] * reach[name] for name in reach if name in added_w}
        noise_w = sum(added_w.values(), thermal_w)[0].mean(axis=-1)
        if images_w:
            image_w = sum(each_w[0].mean(axis=-1) for each_w in images_w.values())
            left = pilots.image_left(layout, per_receiver(image_w / np.maximum(noise_w - image_w, 1e-300)))
            left = left * (per_receiver(np.ones(1)) > 0)
            for name, each_w in images_w.items():
                added_w[name] = added_w[name] - (1 - left[:, None]) * each_w
        all_noise_w = sum(added_w.values(), thermal_w)
        mean_noise_w = all_noise_w.mean(axis=-1, keepdims=True)
        snrs = np.where(is_on, signal_w[0].mean(axis=-1) / mean_noise_w[0, :, 0], _STRONG_SNR)
        # The FFT window keeps midway between the paths; a downlink's combiner has already cut them.
        centre = self._responses.echoes[0].span_samples / 2 if self._responses.is_uplink else None
        responses = amplitudes[owners[:, None], layout.subcarriers]
        channel, variance = pilots.channel_error(layout, responses, snrs, owners, centre)
        channel_w = channel[:, None] * mean_noise_w
        scatters.append((variance * layout.data_symbols, channel_w[0, :, 0]))
        gains = squared(responses)
        shared = ((owners == owners[:, None]) & is_on) | np.eye(owners.size, dtype=np.bool_)
        cell_snrs = snrs[:, None] * gains / (gains.mean(axis=-1, keepdims=True) + 1e-300)
        lines, walk = (
            np.minimum(each, 1.0) * snrs
            for each in pilots.tracking_errors(
                layout, cell_snrs, shared, channel, self._receiving.linewidth_bins
            )
        )
        # A stronger signal is tracked better, so what its phase error adds follows the noise.
        shape = np.where(is_on[:, None], signal_w[0] / (signal_w[0].mean(axis=-1, keepdims=True) + 1e-300), 1)
        added_w["pilot estimates"] = (
            channel_w
            + (lines + walk)[:, None] * shape * mean_noise_w
            + pilots.leftovers(layout, self._receiving.cfos_bins[owners])[:, None] * all_noise_w
        )
        # A phase error is one real Gaussian, which lasts for the frame, or for a few symbols.
        for error, n_symbols in ((lines, layout.data_symbols), (walk, pilots.PHASE_MEMORY_SYMBOLS)):
            scatters.append((np.full(snrs.size, 2.0 * n_symbols), error * mean_noise_w[0, :, 0]))
        return channel
