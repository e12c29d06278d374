"""Where preamble, header, pilots and data lie in a frame.

Each sub-channel carries its own preamble, header and pilots at the power of its data, so a frame
can be received whichever sub-channels are on. All three are scrambled QPSK, different on every
subcarrier, so their peaks are those of random data.

A frame is a grid of cells, with a row for each OFDM symbol. Its rows are the preamble, then the header
(together, the lead), and then the data, where some subcarriers carry pilots.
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
from swipt_phy.dsp.splitmix import SPLITMIX_INCREMENT, SPLITMIX_MULTIPLIERS

# A narrower sub-channel has no room for a whole header or for two pilots.
MIN_SYNC_SUBCARRIERS = 8
_MIN_PREAMBLE_SYMBOLS = 2
_MIN_HEADER_SYMBOLS = 3
_HEADER_STRIDE = 20  # coprime to the header's length: neighbouring coded bits fade apart
_QPSK = np.array([1, 1j, -1, -1j], np.complex64)
# A known cell's value is the hash of a key, whose bits are, from the top: layer, row, subcarrier.
_KEY_ROW_BITS = 32
_KEY_SUBCARRIER_BITS = 20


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

        # Across the band. A column is a subcarrier's position within its sub-channel.
        fft_size = numerology.fft_size
        self.subcarriers = _share_subcarriers(numerology.used_subcarriers, n_subchannels)
        self.width = int(self.subcarriers.shape[1])
        # An unused bin counts with the next sub-channel above it, or with the highest.
        next_above = np.searchsorted(self.subcarriers[:, -1], signed_bins(fft_size))
        self.subchannel_of_bins: Ints = np.minimum(next_above, n_subchannels - 1)
        self.can_synchronise = self.width >= MIN_SYNC_SUBCARRIERS
        self.pilot_columns = _pilot_columns(self.width, numerology.pilot_spacing)
        self.data_columns: Ints = np.delete(np.arange(self.width), self.pilot_columns)
        self.data_bins: Ints = np.ascontiguousarray(self.subcarriers[:, self.data_columns] % fft_size)
        self.tone_subcarriers: Ints = _evenly_spaced_tones(self.subcarriers)

        # Along time. The preamble and the header each have room for all the header's cells.
        rows_for_header = math.ceil(header.HEADER_CELLS / self.width) if self.can_synchronise else 0
        header_symbols = max(_MIN_HEADER_SYMBOLS, rows_for_header)
        self.preamble_symbols = max(_MIN_PREAMBLE_SYMBOLS, rows_for_header)
        self.lead_symbols = self.preamble_symbols + header_symbols
        self.n_symbols = self.lead_symbols + data_symbols
        self.n_samples = self.n_symbols * numerology.symbol_samples
        self.stream_symbols = data_symbols * self.data_columns.size  # QAM symbols of one stream

        # The known cells.
        lead_rows = np.arange(self.lead_symbols)
        header_rows = np.arange(self.preamble_symbols, self.lead_symbols)
        data_rows = np.arange(self.lead_symbols, self.n_symbols)
        pilot_subcarriers = self.subcarriers[:, self.pilot_columns]
        # (n_subchannels, lead_symbols, width): the preamble, then the header's scrambling.
        self.lead_pattern = _known_qpsk(layer, lead_rows, self.subcarriers)
        # (n_subchannels, data_symbols, n_pilots)
        self.pilots = _known_qpsk(layer, data_rows, pilot_subcarriers)
        # (header_symbols, width): which of the header's QPSK symbols each cell repeats.
        cells = np.arange(header_symbols * self.width).reshape(header_symbols, self.width)
        self.header_cells: Ints = cells * _HEADER_STRIDE % header.HEADER_CELLS
        self._header_order = np.tile(self.header_cells.ravel(), n_subchannels)
        self._header_indices = _flat_indices(header_rows, self.subcarriers, fft_size)
        self._lead_indices = _flat_indices(lead_rows, self.subcarriers, fft_size)
        self._pilot_indices = _flat_indices(data_rows, pilot_subcarriers, fft_size)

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

    def known_cells(self, frame_number: int, amplitudes: npt.ArrayLike) -> Samples:
        """Return a new grid with all but the data. (n_subchannels,) -> (n_symbols, fft_size)."""
        return self.with_header(self.template(amplitudes), frame_number)

    def template(self, amplitudes: npt.ArrayLike) -> Samples:
        """Return what all frames share: `known_cells` with the header's scrambling, but no number."""
        scale = np.asarray(amplitudes, np.complex64).reshape(self.n_subchannels, 1, 1)
        grid = np.zeros(self.n_symbols * self.numerology.fft_size, np.complex64)
        grid[self._lead_indices] = (self.lead_pattern * scale).ravel()
        grid[self._pilot_indices] = (self.pilots * scale).ravel()
        return grid.reshape(self.n_symbols, -1)

    def with_header(self, template: Samples, frame_number: int) -> Samples:
        """Return a copy of `template` with this frame's header."""
        grid = template.copy()
        if grid.shape != (self.n_symbols, self.numerology.fft_size):
            raise ValueError(f"a grid of shape {grid.shape} is not this layout's")
        _multiply_cells(grid.ravel(), self._header_indices, header.encode(frame_number), self._header_order)
        return grid


@kernel
def _multiply_cells(cells: Samples, indices: Ints, symbols: Samples, order: Ints) -> None:
    for i in range(indices.size):
        cells[indices[i]] *= symbols[order[i]]


def _share_subcarriers(n_used: int, n_subchannels: int) -> Ints:
    """Cut the band, less DC, into equal sub-channels; spare subcarriers stay empty at its two edges."""
    half = n_used // 2
    used = np.concatenate([np.arange(-half, 0), np.arange(1, half + 1)])
    width, spare = divmod(n_used, n_subchannels)
    first = spare // 2
    return used[first : first + width * n_subchannels].reshape(n_subchannels, width)


def _evenly_spaced_tones(subcarriers: Ints) -> Ints:
    """Return a subcarrier near each sub-channel's centre, evenly spaced across DC and never on it.

    The gap at DC moves the upper sub-channels up by one. So shifts of an even comb are tried, until each tone
    lies in its sub-channel. Sub-channels of one or two subcarriers may leave no room, and get their centres.
    """
    n_subchannels, width = subcarriers.shape
    centres: Ints = subcarriers[:, width // 2].copy()
    spans_dc = centres[0] < 0 < centres[-1]
    shifts = (1, 0, 2, -1) if spans_dc else (0,)
    for shift in shifts:
        tones: Ints = centres[0] + shift + width * np.arange(n_subchannels)
        is_in_subchannel = (subcarriers == tones[:, None]).any(axis=1)
        if is_in_subchannel.all():
            return tones
    return centres


def _pilot_columns(width: int, spacing: int) -> Ints:
    """Return the centres of equal parts of a sub-channel, each about `spacing` subcarriers wide."""
    # It takes two pilots to tell a clock offset from a carrier offset.
    fewest = 2 if width >= MIN_SYNC_SUBCARRIERS else 0
    n_pilots = min(max(fewest, round(width / spacing)), width // 2)
    if n_pilots == 0:
        return np.empty(0, np.int64)
    return (2 * np.arange(n_pilots) + 1) * width // (2 * n_pilots)


def _known_qpsk(layer: int, rows: Ints, subcarriers: Ints) -> Samples:
    """Return each cell's fixed QPSK value, which the top two bits of its key's SplitMix64 hash pick.

    (n_rows,), (n_subchannels, n_columns) -> (n_subchannels, n_rows, n_columns).
    """
    row_keys = (layer << _KEY_ROW_BITS) + rows
    subcarrier_keys = subcarriers + (1 << (_KEY_SUBCARRIER_BITS - 1))  # not negative
    keys = (row_keys[None, :, None] << _KEY_SUBCARRIER_BITS) + subcarrier_keys[:, None, :]
    hashes = np.ascontiguousarray(keys, np.uint64) * SPLITMIX_INCREMENT
    hashes = (hashes ^ (hashes >> np.uint64(30))) * SPLITMIX_MULTIPLIERS[0]
    hashes = (hashes ^ (hashes >> np.uint64(27))) * SPLITMIX_MULTIPLIERS[1]
    values: Samples = _QPSK[hashes >> np.uint64(62)]
    return values


def _flat_indices(rows: Ints, subcarriers: Ints, fft_size: int) -> Ints:
    """Return the cells' indices in a flattened grid, by sub-channel, then row, then column."""
    bins = subcarriers % fft_size
    return (rows[None, :, None] * fft_size + bins[:, None, :]).ravel()
