"""Where preamble, header, pilots and data lie in a frame.

Each sub-channel carries its own preamble, header and pilots at the power of its data, so a frame
can be received whichever sub-channels are on. All three are scrambled QPSK, different on every
subcarrier, so their peaks are those of random data.
"""

import math

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp import header
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.dsp.ofdm import signed_bins

# A narrower sub-channel has no room for a whole header or for two pilots.
MIN_SYNC_SUBCARRIERS = 8
_MIN_PREAMBLE_SYMBOLS = 2
_MIN_HEADER_SYMBOLS = 3
_HEADER_STRIDE = 20  # coprime to the header's length: neighbouring coded bits fade apart
_QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)


class FrameLayout:
    """The plan of a frame. A stream's symbols fill `grid[lead_symbols:, data_bins[k]]` row by row.

    Arrays of subcarriers have one row per sub-channel; `*_subcarriers` are signed and `*_bins` are
    in FFT order. Streams that share a sub-channel lie in different layers, each with its own known cells.
    """

    def __init__(self, numerology: Numerology, n_subchannels: int, data_symbols: int, layer: int = 0) -> None:
        if not 1 <= n_subchannels <= numerology.used_subcarriers:
            raise InputError(
                f"channel.subchannels: the waveform's {numerology.used_subcarriers} subcarriers cannot "
                f"hold {n_subchannels} sub-channels; use fewer, or a waveform with more subcarriers"
            )
        self.numerology = numerology
        self.n_subchannels = n_subchannels
        self.data_symbols = data_symbols

        self.subcarriers = _share_subcarriers(numerology.used_subcarriers, n_subchannels)
        self.width = width = int(self.subcarriers.shape[1])
        # An unused bin counts with a neighbouring sub-channel.
        above = np.searchsorted(self.subcarriers[:, -1], signed_bins(numerology.fft_size))
        self.subchannel_of_bins: Ints = np.minimum(above, n_subchannels - 1)
        self.can_synchronise = width >= MIN_SYNC_SUBCARRIERS
        self.pilot_columns = _pilot_columns(width, numerology.pilot_spacing)
        self.data_columns: Ints = np.delete(np.arange(width), self.pilot_columns)
        self.data_bins: Ints = np.ascontiguousarray(
            self.subcarriers[:, self.data_columns] % numerology.fft_size
        )
        self.tone_subcarriers: Ints = _even_tones(self.subcarriers)

        header_rows = math.ceil(header.HEADER_CELLS / width) if self.can_synchronise else 0
        self.preamble_symbols = max(_MIN_PREAMBLE_SYMBOLS, header_rows)
        self.lead_symbols = self.preamble_symbols + max(_MIN_HEADER_SYMBOLS, header_rows)
        self.n_symbols = self.lead_symbols + data_symbols
        self.n_samples = self.n_symbols * numerology.symbol_samples
        self.stream_symbols = data_symbols * self.data_columns.size

        rows = np.arange(self.n_symbols)
        lead_rows, data_rows = rows[: self.lead_symbols], rows[self.lead_symbols :]
        pilot_subcarriers = self.subcarriers[:, self.pilot_columns]
        # (n_subchannels, lead_symbols, width): the preamble, then the header's scrambling.
        self.lead_pattern = _pattern(lead_rows + (layer << 32), self.subcarriers)
        # (n_subchannels, data_symbols, n_pilots)
        self.pilots = _pattern(data_rows + (layer << 32), pilot_subcarriers)
        # (header symbols, width): which of the header's symbols each cell repeats.
        cells = np.arange((self.lead_symbols - self.preamble_symbols) * width).reshape(-1, width)
        self.header_cells: Ints = cells * _HEADER_STRIDE % header.HEADER_CELLS
        header_rows_at = lead_rows[self.preamble_symbols :]
        self._header_places = _places(header_rows_at, self.subcarriers, numerology.fft_size)
        self._header_order = np.tile(self.header_cells.ravel(), n_subchannels)
        self._lead_places = _places(lead_rows, self.subcarriers, numerology.fft_size)
        self._pilot_places = _places(data_rows, pilot_subcarriers, numerology.fft_size)

    def bin_powers_w(self, powers_w: Floats) -> Floats:
        """Share each sub-channel's power among its subcarriers. (..., n_subchannels) -> (..., fft_size)."""
        bins_w = np.zeros((*powers_w.shape[:-1], self.numerology.fft_size))
        bins_w[..., self.subcarriers] = powers_w[..., None] / self.width
        return bins_w

    def sample_noise_w(self, subchannel_noise_w: float) -> float:
        """Return the power in a time sample of white noise that has this much in a sub-channel."""
        return subchannel_noise_w / self.width * self.numerology.fft_size

    def tone_lines(self, powers_w: Floats, phases_rad: Floats | float = 0.0) -> Complexes:
        """Return the amplitude on each bin of the power tones. (n_subchannels,) -> (fft_size,)."""
        lines = np.zeros(self.numerology.fft_size, np.complex128)
        lines[self.tone_subcarriers] = np.sqrt(powers_w) * np.exp(1j * phases_rad)
        return lines

    def lead(self, frame_number: int) -> Samples:
        """Return preamble and header at unit energy. (n_subchannels, lead_symbols, width)."""
        cells = self.lead_pattern.copy()
        cells[:, self.preamble_symbols :] *= header.encode(frame_number)[self.header_cells]
        return cells

    def skeleton(self, frame_number: int, amplitudes: npt.ArrayLike) -> Samples:
        """Return a new grid with all but the data. (n_subchannels,) -> (n_symbols, fft_size)."""
        return self.numbered(self.blank(amplitudes), frame_number)

    def blank(self, amplitudes: npt.ArrayLike) -> Samples:
        """Return what all frames share: a skeleton whose header has its scrambling, but no number."""
        scale = np.asarray(amplitudes, np.complex64).reshape(self.n_subchannels, 1, 1)
        grid = np.zeros(self.n_symbols * self.numerology.fft_size, np.complex64)
        grid[self._lead_places] = (self.lead_pattern * scale).ravel()
        grid[self._pilot_places] = (self.pilots * scale).ravel()
        return grid.reshape(self.n_symbols, -1)

    def numbered(self, blank: Samples, frame_number: int) -> Samples:
        """Return a copy of `blank` with this frame's header."""
        grid = blank.copy()
        if grid.shape != (self.n_symbols, self.numerology.fft_size):
            raise ValueError(f"a grid of shape {grid.shape} is not this layout's")
        _multiply_cells(grid.ravel(), self._header_places, header.encode(frame_number), self._header_order)
        return grid


@kernel
def _multiply_cells(cells: Samples, places: Ints, symbols: Samples, order: Ints) -> None:
    for i in range(places.size):
        cells[places[i]] *= symbols[order[i]]


def _share_subcarriers(n_used: int, n_subchannels: int) -> Ints:
    half = n_used // 2
    used = np.concatenate([np.arange(-half, 0), np.arange(1, half + 1)])
    width, spare = divmod(n_used, n_subchannels)
    return used[spare // 2 :][: width * n_subchannels].reshape(n_subchannels, width)


def _even_tones(subcarriers: Ints) -> Ints:
    """Return a subcarrier near each sub-channel's centre, evenly spaced across DC and never on it.

    Sub-channels of one or two subcarriers leave no room for that.
    """
    width = subcarriers.shape[1]
    middles: Ints = subcarriers[:, width // 2].copy()
    for shift in (1, 0, 2, -1):
        first = middles[0] + shift * (middles[0] < 0 < middles[-1])
        tones: Ints = first + width * np.arange(len(middles))
        if (subcarriers == tones[:, None]).any(axis=1).all():
            return tones
    return middles


def _pilot_columns(width: int, spacing: int) -> Ints:
    # It takes two pilots to tell a clock offset from a carrier offset.
    fewest = 2 if width >= MIN_SYNC_SUBCARRIERS else 0
    count = min(max(fewest, round(width / spacing)), width // 2)
    return (2 * np.arange(count) + 1) * width // max(2 * count, 1)


def _pattern(rows: Ints, subcarriers: Ints) -> Samples:
    """Return a fixed quarter turn for each cell, from the SplitMix64 hash of its place."""
    places = (rows[None, :, None] << 20) + subcarriers[:, None, :] + (1 << 19)
    state = np.ascontiguousarray(places, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    turns: Samples = _QUARTER_TURNS[state >> np.uint64(62)]
    return turns


def _places(rows: Ints, subcarriers: Ints, fft_size: int) -> Ints:
    return (rows[None, :, None] * fft_size + subcarriers[:, None, :] % fft_size).ravel()
