"""Confirming a frame by its header, which also sharpens its timing and carrier offset."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp import header
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.channel_estimation import ChannelSmoother, mean_and_noise
from swipt_phy.receiver.floors import TINY
from swipt_phy.receiver.spectra import Alignment, transform

# Radians over the lead between the offsets tried; a miss of half this costs the header under 0.5 dB.
_RETRY_STEP_RAD = 1.2
_BURST_POWER_RATIO = 4.0  # times the power of the lead's quietest; a weaker burst leaves the header readable
_QUARTER_TURN_RAD = math.pi / 2  # QPSK shows its phase only modulo this
_SLIPS_TRIED = 2  # of the steps from one header symbol to the next, each of which may hide a quarter turn


@dataclass(frozen=True, slots=True)
class Lock:
    """A frame whose header has passed its CRC."""

    number: int  # of the frame, from its header
    alignment: Alignment
    channel: Samples  # rough, (n_subchannels, width)
    noise: Floats  # (n_subchannels,)

    def moved(self, n_samples: int) -> "Lock":
        return Lock(self.number, self.alignment.moved(n_samples), self.channel, self.noise)


class HeaderLock:
    def __init__(self, layout: FrameLayout, active: Ints, smoother: ChannelSmoother) -> None:
        self._layout = layout
        self._smoother = smoother
        self._subcarriers = layout.subcarriers[active]
        self._descrambler = layout.lead_pattern[active].conj()
        self._cfo_per_radian = 1 / (2 * np.pi * layout.numerology.symbol_samples)

    def lock(self, samples: Samples, guess: Alignment) -> Lock | None:
        """Return the frame near `guess`, or None if no header passes its CRC."""
        layout = self._layout
        cells = self._lead(samples, guess)
        rough_channel, noise = mean_and_noise(cells[:, : layout.preamble_symbols])
        rad_per_symbol = _phase_per_symbol(cells, layout.preamble_symbols, noise)

        def retuned() -> Lock | None:
            start = guess.start + self._smoother.strongest_delay(rough_channel, noise)
            return self._read_retuned(samples, replace(guess, start=start), rad_per_symbol)

        # Half a cycle over the lead puts the header a quarter cycle from its preamble, where it can hardly
        # be read without retuning.
        if abs(rad_per_symbol) * layout.lead_symbols > math.pi:
            lock = retuned() or self._read_despite_bursts(cells, guess)
        else:
            lock = self._read_despite_bursts(cells, guess) or retuned()
        # Following the phase needs a fair SNR in each symbol, which the reads above do not.
        return lock or self._read(cells, guess, follow_from_rad=rad_per_symbol)

    def _read_despite_bursts(self, cells: Samples, guess: Alignment) -> Lock | None:
        """Read the header, and if that fails, again with each loud symbol divided by its excess power."""
        lock = self._read(cells, guess)
        if lock is not None:
            return lock
        # A burst on one or two symbols would drown the others.
        powers = np.mean(np.abs(cells) ** 2, axis=2, keepdims=True, dtype=np.float64) + TINY
        ratios = powers / powers.min(axis=1, keepdims=True)
        if not ratios.max() > _BURST_POWER_RATIO:
            return None
        weights = np.where(ratios > _BURST_POWER_RATIO, 1 / ratios, 1).astype(np.float32)
        return self._read(cells * weights, guess)

    def _read_retuned(self, samples: Samples, guess: Alignment, rad_per_symbol: float) -> Lock | None:
        """Read the header from new FFTs, with this much more carrier offset taken out."""
        # The preamble alone tells the offset only roughly at low SNR, so its neighbours are tried too.
        for step in (0, 1, -1):
            trial_rad = rad_per_symbol + _RETRY_STEP_RAD * step / self._layout.lead_symbols
            retry = replace(guess, cfo=guess.cfo + trial_rad * self._cfo_per_radian)
            lock = self._read(self._lead(samples, retry), retry)
            if lock is not None:
                return lock
        return None

    def _lead(self, samples: Samples, alignment: Alignment) -> Samples:
        """Return the lead's cells, descrambled. -> (n_subchannels, n_lead, width)."""
        n_rows = self._layout.lead_symbols
        spectra = transform(samples, self._layout.numerology, alignment, n_rows)
        return spectra.cells(0, self._subcarriers, self._descrambler, n_rows)

    def _read(self, cells: Samples, guess: Alignment, follow_from_rad: float | None = None) -> Lock | None:
        """Estimate the channel on the preamble, and decode the header with it.

        The header is taken to keep the preamble's phase, unless `follow_from_rad` is given. Then its phase
        is followed from symbol to symbol, with that as the expected step.
        Once known, the header is divided out of `cells` in place, and the whole lead gives the CFO.
        """
        layout = self._layout
        n_preamble = self._layout.preamble_symbols
        rough_channel, noise = mean_and_noise(cells[:, :n_preamble])
        delay = self._smoother.strongest_delay(rough_channel, noise)
        channel = self._smoother.smooth(rough_channel, noise / n_preamble, delay, guess.window + delay)
        if follow_from_rad is None:
            number = self._decode(cells, channel, noise)
        else:
            number = self._decode_under_phase_noise(cells, channel, noise, follow_from_rad)
        if number is None:
            return None
        cells[:, n_preamble:] *= header.encode(number).conj()[layout.header_cells]
        cfo = guess.cfo + _phase_per_symbol(cells, layout.lead_symbols, noise) * self._cfo_per_radian
        return Lock(number, replace(guess, start=guess.start + delay, cfo=cfo), channel, noise)

    def _decode(self, cells: Samples, channel: Samples, noise: Floats) -> int | None:
        combined = np.zeros(header.HEADER_CELLS, np.complex128)
        _combine(cells, channel, noise, self._layout.header_cells, combined)
        return header.decode(combined)

    def _decode_under_phase_noise(
        self, cells: Samples, channel: Samples, noise: Floats, rad_per_symbol: float
    ) -> int | None:
        """Decode with each header symbol turned back by a phase of its own."""
        n_preamble = self._layout.preamble_symbols
        matched = (cells * (channel.conj() / noise[:, None])[:, None]).sum(axis=0)
        for phases_rad in _likeliest_phases_rad(matched[n_preamble - 1 :], rad_per_symbol):
            turned = cells.copy()
            turned[:, n_preamble:] *= np.exp(-1j * phases_rad)[:, None]
            number = self._decode(turned, channel, noise)
            if number is not None:
                return number
        return None


def _likeliest_phases_rad(matched: Complexes, rad_per_symbol: float) -> Iterator[Floats]:
    """Yield the phases that the header's symbols may have under phase noise, the likeliest first.

    `matched`, (1 + n_header_rows, width), is the preamble's last symbol and then the header, after
    maximum-ratio combining. The first is known, which gives its phase. The others are QPSK, whose fourth
    power is −1, so each has the phase arg(−Σ z⁴) / 4, up to quarter turns.

    In a random walk the smallest steps are the likeliest, so each is first taken within an eighth of a turn
    of `rad_per_symbol`. Then the largest, one at a time, are taken to have gone the other way round.
    """
    first_rad = np.angle(matched[0].sum())
    wrapped_rad = np.angle(-(matched[1:] ** 4).sum(axis=1)) / 4
    deviations_rad = np.diff(wrapped_rad, prepend=first_rad) - rad_per_symbol
    deviations_rad -= _QUARTER_TURN_RAD * np.round(deviations_rad / _QUARTER_TURN_RAD)
    phases_rad = first_rad + np.cumsum(rad_per_symbol + deviations_rad)
    yield phases_rad
    for row in np.argsort(-abs(deviations_rad))[:_SLIPS_TRIED]:
        slipped_rad = phases_rad.copy()
        slipped_rad[row:] -= math.copysign(_QUARTER_TURN_RAD, deviations_rad[row])
        yield slipped_rad


@fast_kernel
def _combine(
    cells: Samples, channel: Samples, noise: Floats, symbol_indices: Ints, combined: Complexes
) -> None:
    """Add up the copies z of each header symbol by maximum-ratio combining: Σ z H* / noise.

    `symbol_indices`, (n_header_rows, width), says which header symbol each cell carries.
    """
    n_preamble = cells.shape[1] - symbol_indices.shape[0]
    for k in range(noise.size):
        for row in range(symbol_indices.shape[0]):
            for i in range(symbol_indices.shape[1]):
                combined[symbol_indices[row, i]] += cells[k, n_preamble + row, i] * (
                    channel[k, i].conjugate() * (1 / noise[k])
                )


@fast_kernel
def _phase_per_symbol(cells: Samples, n_rows: int, noise: Floats) -> float:
    """Return arg Σ z[m] z*[m − 1] / noise over the first `n_rows` symbols, in radians."""
    total = 0j
    for k in range(noise.size):
        for row in range(1, n_rows):
            for i in range(cells.shape[2]):
                total += cells[k, row, i] * (cells[k, row - 1, i].conjugate() * (1 / noise[k]))
    return math.atan2(total.imag, total.real)
