"""The base station's transmit path: from the layers' grids through beams and amplifiers into the channel.

With the grid s_l and the weights w_l of layer l, and the channel H = C · G of `rf/array_channel.py`, antenna
a of mobile m gets

    y = C · Σ_e G PA(Σ_l w_le s_l).

Here e counts the elements. C is the factor of the channel that all elements share, and G is the rest. A grid
is (n_symbols, n_frequencies). PA takes a grid to oversampled samples, amplifies them, and returns to the
grid. Elements have *one envelope* if they all send the same signal but for its phase. A user's PA is an
`OwnPart`.

A run and the emulator both come this way. It takes the cheapest of four equal forms that applies:

    one layer, and one envelope or no PA    y = (Σ_e H w_e) PA(s), with one PA for the whole array's power
    several layers, and no PA               y = C · Σ_l (Σ_e G w_le) s_l
    otherwise                               each element's own samples, as the array's channel makes them
    otherwise, with a user's PA             likewise, but all elements go to the PA in one call
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.chain.stages import Amplifier, OwnPart
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.power_meter import symbol_powers_w
from swipt_phy.rf import amplifying
from swipt_phy.rf.array_channel import ArrayChannel, Radiated, Radiator
from swipt_phy.rf.beams import Precoder, precode

_MOST_OWN_ELEMENTS = 256  # whose whole frames a user's amplifier gets at once


class Layer(Protocol):
    """One layer's beams and channel, at the frequencies of its grids. `Responses` is one."""

    @property
    def array(self) -> ArrayChannel: ...

    @property
    def precoder(self) -> Precoder: ...

    @property
    def beamed_downlink(self) -> Complexes: ...

    @property
    def has_one_envelope(self) -> bool: ...


class ArrayTransmitter:
    """`radiate` does what depends on the samples, and keeps no state. The caller then applies `onward_paths`.

    Args:
        layers: the beams and channel of each.
        amplifier: at each element.
        site_powers_w: the mean input of each site's array, which sets its amplifiers' saturation.
        is_trained: the beams come from a training, so their magnitudes are taken to differ.
        per_element: make each element's samples, even where a shorter form gives the same.
        prefix: the cyclic prefix in samples, which a user's amplifier gets since it may have memory.
    """

    # From `Radiated.arrivals` to the antennas: Σ_e H w_e in the first form, and C in the others.
    onward_paths: Complexes  # (n_mobiles, n_antennas, n_frequencies)
    radiate: Radiator  # takes a grid for each layer; gives each mobile's arrival, and each symbol's power

    def __init__(
        self,
        layers: Sequence[Layer],
        amplifier: Amplifier | OwnPart | None,
        site_powers_w: Floats | float,
        *,
        is_trained: bool,
        per_element: bool = False,
        prefix: int = 0,
    ) -> None:
        self._layers = layers
        self._amplifier = amplifier
        site_powers_w = np.atleast_1d(site_powers_w)
        self._power_w = float(site_powers_w.sum())
        self._prefix = prefix
        array = layers[0].array
        self._site_shares = None  # of each layer's power, (n_layers, n_sites, n_frequencies)
        if array.n_sites > 1:
            precoders = [layer.precoder for layer in layers]
            self._site_shares = [
                array.site_shares(beams.weights)[:, beams.beam_of_bins] for beams in precoders
            ]

        needs_elements = amplifier is not None and _envelopes_differ(layers, is_trained=is_trained)
        # What a user's amplifier gets must not depend on `per_element`.
        if per_element and not isinstance(amplifier, OwnPart):
            needs_elements = True

        if len(layers) == 1 and not needs_elements:
            self.onward_paths = layers[0].beamed_downlink
            self.radiate = self._through_one_amplifier
            return
        self.onward_paths = array.common_paths
        if not needs_elements:
            # Σ_e G w_le, (n_layers, n_mobiles, [n_antennas, if G differs by antenna,] n_frequencies)
            self._beam_gains = np.array([array.beam_gains(layer.precoder) for layer in layers], np.complex64)
            self.radiate = self._superpose_layers
        elif isinstance(amplifier, OwnPart):
            self.radiate = self._through_own_amplifiers
        else:
            self.radiate = array.radiator([layer.precoder for layer in layers], amplifier, site_powers_w)

    def _through_one_amplifier(self, grids: Sequence[Samples]) -> Radiated:
        """The first form: PA(s), the same for every mobile."""
        output, powers_w = _amplify_one(grids[0], self._amplifier, self._power_w, self._prefix)
        return Radiated([output] * len(self.onward_paths), self._by_site(powers_w, [output]))

    def _superpose_layers(self, grids: Sequence[Samples]) -> Radiated:
        """The second form: Σ_l (Σ_e G w_le) s_l. The layers are taken as uncorrelated, so powers add."""
        arrivals = [superposed(grids, gains) for gains in self._beam_gains.swapaxes(0, 1)]
        powers_w = np.sum([symbol_powers_w(grid) for grid in grids], axis=0)
        return Radiated(arrivals, self._by_site(powers_w, grids))

    def _by_site(self, powers_w: Floats, grids: Sequence[Samples]) -> Floats:
        """Divide the symbols' powers among the sites, by their shares of each cell of the layers' grids."""
        if self._site_shares is None:
            return powers_w[None]
        by_layer = [
            shares @ abs_squared(grid).T for shares, grid in zip(self._site_shares, grids, strict=True)
        ]
        return np.asarray(np.sum(by_layer, axis=0))

    def _through_own_amplifiers(self, grids: Sequence[Samples]) -> Radiated:
        """A user's amplifiers may differ, or couple to each other, so they get all elements at once."""
        assert isinstance(self._amplifier, OwnPart)
        array = self._layers[0].array
        if array.n_elements > _MOST_OWN_ELEMENTS:
            raise InputError(
                "parts: where elements send different envelopes, an amplifier takes up to "
                f"{_MOST_OWN_ELEMENTS} of them, not {array.n_elements}; set base_station.elements"
            )
        inputs = np.array(list(precode(grids, [layer.precoder for layer in self._layers])))
        outputs, powers_w = _amplify_own(inputs, self._amplifier, self._prefix)
        by_site = powers_w.reshape(array.n_sites, -1, powers_w.shape[-1]).sum(axis=1)
        return Radiated(array.propagate(outputs), by_site)


def superposed(grids: Sequence[Samples], gains: Samples) -> Samples:
    """Return the layers' sum, each with its gain on every bin.

    `gains` is (n_layers, ..., fft_size), and a grid (n_symbols, fft_size). -> (..., n_symbols, fft_size)
    """
    total: Samples = grids[0] * gains[0][..., None, :]
    for grid, gain in zip(grids[1:], gains[1:], strict=True):
        total += grid * gain[..., None, :]
    return total


def amplify_in_phase(
    grid: Samples, layer: Layer, amplifier: Amplifier | OwnPart | None, power_w: float, *, is_trained: bool
) -> Samples:
    """Return Σ_e PA(s / √M) / √M: the coherent sum of M elements that share a grid s evenly.

    One amplifier stands for them all, unless it is a user's and `ArrayTransmitter` gives it a row for each.
    """
    if not (isinstance(amplifier, OwnPart) and _envelopes_differ([layer], is_trained=is_trained)):
        return _amplify_one(grid, amplifier, power_w, 0)[0]
    n_elements = layer.array.n_elements
    weight = np.float32(n_elements**-0.5)
    outputs, _ = _amplify_own(np.repeat(grid[None] * weight, n_elements, axis=0), amplifier, 0)
    total: Samples = outputs.sum(axis=0) * weight
    return total


def _envelopes_differ(layers: Sequence[Layer], *, is_trained: bool) -> bool:
    return len(layers) > 1 or is_trained or not layers[0].has_one_envelope


def _amplify_one(
    grid: Samples, amplifier: Amplifier | OwnPart | None, power_w: float, prefix: int
) -> tuple[Samples, Floats]:
    """Return the output's grid, and each symbol's power."""
    if isinstance(amplifier, OwnPart):
        outputs, powers_w = _amplify_own(grid[None], amplifier, prefix)
        return outputs[0], powers_w[0]
    return amplifying.amplify_grid(grid, amplifier, power_w)


def _amplify_own(element_grids: Samples, amplifier: OwnPart, prefix: int) -> tuple[Samples, Floats]:
    """Return each element's output grid, and its power in each symbol, in band and beyond."""
    oversampled = amplifier.on_grids(element_grids, prefix, amplifying.OVERSAMPLING)
    powers_w = np.array([symbol_powers_w(grid) for grid in oversampled])
    return ofdm.in_band(oversampled, element_grids.shape[-1]), powers_w
