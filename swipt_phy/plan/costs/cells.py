"""From a ledger's spectra to each stream's own subcarriers, where the other layers are interference."""

import copy
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats
from swipt_phy.channel import Channel
from swipt_phy.plan.costs.ledger import TINY, Ledger, has_layers, of_all_layers
from swipt_phy.plan.design import Cancellation
from swipt_phy.plan.impairment_names import ADC, ANTENNA_NOISE, INTERFERENCE, PROCESSING_NOISE
from swipt_phy.plan.reception import Reception

_FLOOR = 1e-200  # of a power or a gain, so that a gain can be undone on a stream that is off


class Cells:
    """Where each stream lies in a ledger: its layer, its owner's row, and its bins.

    The attributes are (n_streams,), except `subcarriers` (n_streams, width), and `bins` and `mirrors`
    (n_streams, n_data_subcarriers).
    """

    def __init__(self, channel: Channel) -> None:
        layout = channel.responses.layout
        self.layout = layout
        self.owners = channel.owners
        self.subchannels = channel.subchannels
        layer_streams = channel.layer_streams
        # `layer_streams` holds the stream on each layer and sub-channel, or −1.
        is_used = layer_streams >= 0
        used_layers, _ = np.nonzero(is_used)
        self.layers = used_layers[np.argsort(layer_streams[is_used])]
        # A mobile has a receiver for each layer.
        self.receivers = self.layers * channel.scenario.n_mobiles + self.owners
        self.subcarriers = layout.subcarriers[self.subchannels]
        self.bins = layout.data_bins[self.subchannels]
        # The stream of the same layer on each bin's mirror, or −1.
        self.mirrors = layer_streams[self.layers[:, None], layout.subchannel_of_bins[-self.bins]]
        # Both are (n_layers, n_streams, 1). A layer that is neither is cancelled.
        self._is_own_layer = (np.arange(len(layer_streams))[:, None] == self.layers)[..., None]
        self._interferes = ~self._is_own_layer

    def after_cancellation(self, cancellation: Cancellation) -> "Cells":
        """Return the cells from which these streams are subtracted.

        A cancelled stream's signal is gone. Its distortion stays, and counts under its source's name.
        """
        streams, cancelled_streams = np.nonzero(cancellation.mask(self.owners.size))
        cells = copy.copy(self)
        cells._interferes = self._interferes.copy()
        cells._interferes[self.layers[cancelled_streams], streams] = False
        return cells

    def at_mobiles(self, ledger: Ledger) -> tuple[Floats, Floats]:
        """Return each stream's signal at every mobile, and all that was added on its cells there.

        Both are (n_mobiles, n_streams, n_data_subcarriers).
        """
        signals_w = ledger.signal.swapaxes(0, 1)[:, self.layers[:, None], self.bins]
        added_w = sum(map(of_all_layers, ledger.added.values()), np.zeros_like(ledger.signal[:1]))
        return signals_w, added_w[0][:, self.bins]

    def paths(self, amplitudes: Complexes) -> Complexes:
        """Return each stream's amplitudes to every mobile. -> (n_streams, width, n_mobiles)."""
        return amplitudes[self.layers[:, None], :, self.subcarriers]

    def reception(self, ledger: Ledger) -> Reception:
        """Return the signal, noise and interference on each stream's data subcarriers."""
        signal_w = self._own_layer(ledger.signal)
        added_w = {
            source: np.broadcast_to(self._sum_of_layers(spectrum, ~self._interferes), signal_w.shape)
            for source, spectrum in ledger.added.items()
        }
        if has_layers(ledger.signal):
            interference_w = self._other_layers(ledger.signal)
            for spectrum in ledger.added.values():
                interference_w = interference_w + self._other_layers(spectrum)
            added_w[INTERFERENCE] = interference_w
        antenna_noise_w = added_w.pop(ANTENNA_NOISE)
        processing_noise_w = added_w.pop(PROCESSING_NOISE)
        return Reception(
            signal_w=signal_w,
            antenna_noise_w=antenna_noise_w,
            processing_noise_w=processing_noise_w,
            added_w=added_w,
            n_bins=self.layout.width,
        )

    def explained(self, ledger: Ledger) -> Reception:
        """Return the reception with the details of each impairment, which a planner's probes do without."""
        return replace(
            self.reception(ledger),
            sent_w=float(ledger.sent_w),
            effects=lambda: self._effects(ledger),
            impulsive_noises=tuple(
                self._impulsive_noise(variance, spectrum) for variance, spectrum in ledger.impulsive_noises
            ),
            impulsive_sources=ledger.impulsive_sources,
        )

    def _effects(self, ledger: Ledger) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Return each impairment's gain on each stream's signal, and its change of the interference.

        The gains are undone one by one, from the last to the first.
        """
        gains = {}
        after_w = ledger.signal + _FLOOR
        interference_changes_w = {
            source: self._other_layers(spectrum).mean(axis=-1) for source, spectrum in ledger.added.items()
        }
        for source, gain in reversed(ledger.gains.items()):
            before_w = after_w / np.maximum(gain, _FLOOR)
            gains[source] = self._own_layer(after_w).mean(axis=-1) / self._own_layer(before_w).mean(axis=-1)
            if source != ADC:  # which scales the noise alike
                interference_changes_w[source] = interference_changes_w.get(source, 0.0) + self._other_layers(
                    after_w - before_w
                ).mean(axis=-1)
                after_w = before_w
        changed_w = {
            source: change_w for source, change_w in interference_changes_w.items() if change_w.any()
        }
        return dict(reversed(gains.items())), changed_w

    def _impulsive_noise(self, variance: Floats | float, spectrum: Floats) -> tuple[Floats, Floats]:
        """Return an impulsive source's relative variance between symbols, and its power, for each stream.

        The layers' bursts are independent. So with their shares w of the power, the variance is Σ w² v.
        """
        layer_powers_w = self._of_layers(spectrum).mean(axis=-1)
        magnitudes_w = abs(layer_powers_w) + TINY
        shares = magnitudes_w / magnitudes_w.sum(axis=0)
        variances = (self._of_layers(variance).mean(axis=-1) * shares**2).sum(axis=0)
        return variances, layer_powers_w.sum(axis=0)

    def _of_layers(self, spectrum: Floats | float) -> Floats:
        """Pick from what broadcasts to a ledger's shape. -> (..., n_layers or 1, n_streams, n_data)."""
        spectrum = np.array(spectrum, ndmin=3, copy=None)
        rows = self.owners[:, None] if spectrum.shape[-2] > 1 else 0
        bins = self.bins if spectrum.shape[-1] > 1 else np.zeros_like(self.bins)
        return spectrum[..., rows, bins]

    def _own_layer(self, spectrum: Floats) -> Floats:
        """Return what each stream's own layer puts on its cells. -> (..., n_streams, n_data)."""
        return self._sum_of_layers(spectrum, self._is_own_layer)

    def _sum_of_layers(self, spectrum: Floats, is_counted: Bools) -> Floats:
        """Return what the marked layers put on each stream's cells, or all of a spectrum without layers."""
        cells = self._of_layers(spectrum)
        if has_layers(cells):
            cells = of_all_layers(np.where(is_counted, cells, 0.0))
        return cells[..., 0, :, :]

    def _other_layers(self, spectrum: Floats) -> Floats:
        """Return what the other layers put on each stream's cells, but for those that are cancelled."""
        if not has_layers(spectrum):
            return np.zeros((1, 1))
        return np.asarray(np.where(self._interferes, self._of_layers(spectrum), 0.0).sum(axis=-3))
