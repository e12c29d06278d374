"""From a ledger's spectra to each stream's own subcarriers, where the other layers are interference."""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.channel import Channel
from swipt_phy.plan.costs.ledger import Ledger, has_layers, of_all_layers
from swipt_phy.plan.costs.receiving import EARLY_NOISE, LATE_NOISE
from swipt_phy.plan.reception import INTERFERENCE, Reception


class Cells:
    def __init__(self, channel: Channel) -> None:
        self.layout = layout = channel.responses.layout
        self.owners, self.subchannels, places = channel.owners, channel.subchannels, channel.layer_streams
        self.layers = np.nonzero(places >= 0)[0][np.argsort(places[places >= 0])]
        # A mobile has a receiver for each layer.
        self.receivers = self.layers * channel.scenario.n_mobiles + self.owners
        self.subcarriers, self.bins = layout.subcarriers[self.subchannels], layout.data_bins[self.subchannels]
        # The stream of the same layer on each bin's mirror, or −1.
        self.mirrors = places[self.layers[:, None], layout.subchannel_of_bins[-self.bins]]
        self._is_other = (np.arange(len(places))[:, None] != self.layers)[..., None]

    def paths(self, amplitudes: Complexes) -> Complexes:
        """Return each stream's amplitudes to every mobile. -> (n_streams, width, n_mobiles)."""
        return amplitudes[self.layers[:, None], :, self.subcarriers]

    def reception(self, ledger: Ledger) -> Reception:
        signal_w = self._own(ledger.signal)
        added_w = {
            part: np.broadcast_to(self._own(spectrum), signal_w.shape)
            for part, spectrum in ledger.added.items()
        }
        if has_layers(ledger.signal):
            added_w[INTERFERENCE] = sum(map(self._others, ledger.added.values()), self._others(ledger.signal))
        antenna_noise_w, processing_noise_w = added_w.pop(EARLY_NOISE), added_w.pop(LATE_NOISE)
        return Reception(
            signal_w=signal_w,
            antenna_noise_w=antenna_noise_w,
            processing_noise_w=processing_noise_w,
            added_w=added_w,
            n_bins=self.layout.width,
        )

    def explained(self, ledger: Ledger) -> Reception:
        """Return the reception with all that a probe does without."""
        return replace(
            self.reception(ledger),
            sent_w=float(ledger.sent_w),
            effects=lambda: self._effects(ledger),
            impulsive_noises=tuple(self._scatter(*each) for each in ledger.scatters),
            impulsive_sources=ledger.scatter_parts,
        )

    def _effects(self, ledger: Ledger) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Undo the parts' gains one by one, to see what each did to a stream and to its interference."""
        gains, after_w = {}, ledger.signal + 1e-200
        shifts_w = {part: self._others(spectrum).mean(axis=-1) for part, spectrum in ledger.added.items()}
        for part, gain in reversed(ledger.gains.items()):
            before_w = after_w / np.maximum(gain, 1e-200)
            gains[part] = self._own(after_w).mean(axis=-1) / self._own(before_w).mean(axis=-1)
            if part != "ADC":  # which scales the noise alike
                shifts_w[part] = shifts_w.get(part, 0.0) + self._others(after_w - before_w).mean(axis=-1)
                after_w = before_w
        return dict(reversed(gains.items())), {part: w for part, w in shifts_w.items() if w.any()}

    def _scatter(self, scatter: Floats | float, spectrum: Floats) -> tuple[Floats, Floats]:
        """The layers' bursts are independent, so their variances add."""
        each_w = self._of_layers(spectrum).mean(axis=-1)
        shares = (abs(each_w) + 1e-300) / (abs(each_w) + 1e-300).sum(axis=0)
        return (self._of_layers(scatter).mean(axis=-1) * shares**2).sum(axis=0), each_w.sum(axis=0)

    def _of_layers(self, spectrum: Floats | float) -> Floats:
        """Pick from what broadcasts to a ledger's shape. -> (..., n_layers or 1, n_streams, n_data)."""
        spectrum = np.array(spectrum, ndmin=3, copy=None)
        rows = self.owners[:, None] if spectrum.shape[-2] > 1 else 0
        return spectrum[..., rows, self.bins if spectrum.shape[-1] > 1 else 0 * self.bins]

    def _own(self, spectrum: Floats) -> Floats:
        cells = self._of_layers(spectrum)
        return (of_all_layers(cells * ~self._is_other) if has_layers(cells) else cells)[..., 0, :, :]

    def _others(self, spectrum: Floats) -> Floats:
        if not has_layers(spectrum):
            return np.zeros((1, 1))
        return np.asarray((self._of_layers(spectrum) * self._is_other).sum(axis=-3))
