"""A memoryless amplifier on an OFDM grid. Without memory, the cyclic prefix can be left out."""

from collections.abc import Callable

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.power_meter import symbol_powers_w

# At twice the rate, third-order products do not alias into the band.
OVERSAMPLING = 2

# Takes samples, and the mean input power in watts for which its back-off is set.
Amplify = Callable[[Samples, float], Samples]


def amplify_grid(grid: Samples, amplifier: Amplify | None, mean_input_w: float) -> tuple[Samples, Floats]:
    """Return the output's grid, and each symbol's output power, which includes what lies beyond the grid."""
    if amplifier is None:
        return grid, symbol_powers_w(grid)
    fft_size = grid.shape[1]
    n_samples = OVERSAMPLING * fft_size
    outputs = amplifier(to_periods(grid, n_samples), mean_input_w)
    return to_grids(outputs, fft_size), symbol_powers_w(outputs) / n_samples


def to_periods(grids: Samples, n_samples: int) -> Samples:
    """Return one FFT period of each symbol, oversampled. (..., fft_size) -> (..., n_samples)."""
    padded = ofdm.oversample(grids, n_samples // grids.shape[-1])
    return ofdm.modulate(padded, 0).reshape(padded.shape)


def to_grids(periods: Samples, fft_size: int) -> Samples:
    """Undo `to_periods`, and drop what lies beyond the grid. (..., n_samples) -> (..., fft_size)."""
    spectra = ofdm.demodulate(periods, periods.shape[-1], 0)[..., 0, :]
    return ofdm.in_band(spectra, fft_size)
