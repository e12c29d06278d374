"""Confirming a frame by its header, which also sharpens its timing and carrier offset."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp import header
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.channel_estimation import ChannelSmoother, mean_and_noise
from swipt_phy.receiver.spectra import Alignment, transform

# Radians over the lead between the offsets tried; a miss of half this costs the header under 0.5 dB.
_RETRY_TURN = 1.2
_LOUD_SYMBOL = 4.0  # times the power of the lead's quietest; a weaker burst leaves the header readable


@dataclass(frozen=True, slots=True)
class Lock:
    number: int
    alignment: Alignment
    channel: Samples  # rough, (n_subchannels, width)
    noise: Floats

    def moved(self, n_samples: int) -> "Lock":
        return Lock(self.number, self.alignment.moved(n_samples), self.channel, self.noise)


class HeaderLock:
    def __init__(self, layout: FrameLayout, active: Ints, smoother: ChannelSmoother) -> None:
        self._layout = layout
        self._smoother = smoother
        self._subcarriers = layout.subcarriers[active]
        self._unscramble = layout.lead_pattern[active].conj()
        self._cfo_per_radian = 1 / (2 * np.pi * layout.numerology.symbol_samples)

    def lock(self, samples: Samples, guess: Alignment) -> Lock | None:
        """Return the frame near `guess`, or None if no header passes its CRC."""
        layout, cells = self._layout, self._lead(samples, guess)
        mean, noise = mean_and_noise(cells[:, : layout.preamble_symbols])
        turn = _turn_per_symbol(cells, layout.preamble_symbols, noise)

        def retuned() -> Lock | None:
            start = guess.start + self._smoother.strongest_delay(mean, noise)
            return self._retuned(samples, replace(guess, start=start), turn)

        # A header that is a quarter turn from its preamble can hardly be read as it is.
        if abs(turn) * layout.lead_symbols > math.pi:
            return retuned() or self._as_it_is(cells, guess)
        return self._as_it_is(cells, guess) or retuned()

    def _as_it_is(self, cells: Samples, guess: Alignment) -> Lock | None:
        if found := self._read(cells, guess):
            return found
        # A burst on one or two symbols would drown the others.
        powers = np.mean(np.abs(cells) ** 2, axis=2, keepdims=True, dtype=np.float64) + 1e-300
        ratios = powers / powers.min(axis=1, keepdims=True)
        if not ratios.max() > _LOUD_SYMBOL:
            return None
        return self._read(cells * np.where(ratios > _LOUD_SYMBOL, 1 / ratios, 1).astype(np.float32), guess)

    def _retuned(self, samples: Samples, guess: Alignment, turn: float) -> Lock | None:
        # The preamble alone tells the offset only roughly at low SNR, so its neighbours are tried too.
        for miss in (0, 1, -1):
            cfo = guess.cfo + (turn + _RETRY_TURN * miss / self._layout.lead_symbols) * self._cfo_per_radian
            retry = replace(guess, cfo=cfo)
            if found := self._read(self._lead(samples, retry), retry):
                return found
        return None

    def _lead(self, samples: Samples, alignment: Alignment) -> Samples:
        n_rows = self._layout.lead_symbols
        spectra = transform(samples, self._layout.numerology, alignment, n_rows)
        return spectra.cells(0, self._subcarriers, self._unscramble, n_rows)

    def _read(self, cells: Samples, guess: Alignment) -> Lock | None:
        layout, n_preamble = self._layout, self._layout.preamble_symbols
        mean, noise = mean_and_noise(cells[:, :n_preamble])
        delay = self._smoother.strongest_delay(mean, noise)
        channel = self._smoother.smooth(mean, noise / n_preamble, delay, guess.window + delay)
        matched = np.zeros(header.HEADER_CELLS, np.complex128)
        _combine(cells, channel, noise, layout.header_cells, matched)
        number = header.decode(matched)
        if number is None:
            return None
        cells[:, n_preamble:] *= header.encode(number).conj()[layout.header_cells]
        cfo = guess.cfo + _turn_per_symbol(cells, layout.lead_symbols, noise) * self._cfo_per_radian
        return Lock(number, replace(guess, start=guess.start + delay, cfo=cfo), channel, noise)


@fast_kernel
def _combine(cells: Samples, channel: Samples, noise: Floats, places: Ints, matched: Complexes) -> None:
    """Add up every copy of each header symbol, weighted for the best SNR."""
    first = cells.shape[1] - places.shape[0]
    for k in range(noise.size):
        for row in range(places.shape[0]):
            for i in range(places.shape[1]):
                matched[places[row, i]] += cells[k, first + row, i] * (
                    channel[k, i].conjugate() * (1 / noise[k])
                )


@fast_kernel
def _turn_per_symbol(cells: Samples, n_rows: int, noise: Floats) -> float:
    """Return the angle from each of the first `n_rows` rows to the next, weighted for the best SNR."""
    total = 0j
    for k in range(noise.size):
        for row in range(1, n_rows):
            for i in range(cells.shape[2]):
                total += cells[k, row, i] * (cells[k, row - 1, i].conjugate() * (1 / noise[k]))
    return math.atan2(total.imag, total.real)
