"""What a loop's samples measure: level, spectrum, and the SNR that the DAC leaves."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, abs_squared
from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.radios import Radio
from swipt_phy.sdr.export.loop import Loop

OUT_OF_CHANNEL_DB = -40.0  # the most power outside the channel, against that inside
_SHAPING_MARGIN_DB = 1.5  # leaves room for an 8-bit DAC's noise
_CHANNEL_OVER_USED = 1.125  # the channel's width over that of the used subcarriers
_BINS_PER_SUBCARRIER = 16  # of the measured spectrum
_TINY = 1e-300  # keeps a silent sub-channel from dividing by zero
# A radio's interpolation filter makes peaks between the samples.
_HEADROOM_DB = 1.0
_MEASURED_SAMPLES = 2**18  # spectrum and ceiling come from the loop's opening


@dataclass(frozen=True, kw_only=True, slots=True)
class Quality:
    scale: float  # from √W to full scale
    papr_db: float
    backoff_db: float
    occupied_bandwidth_hz: float
    out_of_channel_db: float | None
    ceilings: Floats  # each stream's linear SNR; infinite where there is no limit or no signal


def channel_bandwidth_hz(numerology: Numerology) -> float:
    return min(_CHANNEL_OVER_USED * numerology.used_hz, numerology.sample_rate_hz)


def shortest_ramp(loop: Loop) -> int:
    """Return the shortest ramp that keeps the spectrum in the channel; at most 3/4 of the prefix."""
    numerology = loop.transmitter.layout.numerology
    # Even lengths, from 0 to 12 sixteenths of the prefix.
    ramps = {2 * (numerology.cyclic_prefix * sixteenths // 32) for sixteenths in range(13)}
    for ramp in sorted(ramps):
        shaped = replace(loop, ramp_samples=ramp).opening(_opening_slots(loop, _MEASURED_SAMPLES // 4))
        _, outside_db = _spectrum(shaped, numerology)
        if outside_db is None or outside_db <= OUT_OF_CHANNEL_DB - _SHAPING_MARGIN_DB:
            break
    return ramp


def measure(loop: Loop, radio: Radio, full_scale_w: float | None) -> Quality:
    """Scale a loop for this radio, and measure it. Without `full_scale_w`, the peak sets the scale."""
    peak_w = energy = 0.0
    for block in loop.blocks():
        powers_w = np.square(np.abs(block), dtype=np.float64)
        peak_w = max(peak_w, float(powers_w.max()))
        energy += float(powers_w.sum())
    papr_db = to_db(peak_w * loop.n_samples * loop.n_channels / energy)
    headroom_db = to_db(full_scale_w / peak_w) if full_scale_w else _HEADROOM_DB
    scale = math.sqrt(from_db(-headroom_db) / peak_w)
    ideal = loop.opening(_opening_slots(loop, _MEASURED_SAMPLES)) * np.float32(scale)
    converted = _converted(ideal, radio)
    occupied_hz, outside_db = _spectrum(converted, loop.transmitter.layout.numerology)
    return Quality(
        scale=scale,
        papr_db=papr_db,
        backoff_db=papr_db + headroom_db,
        occupied_bandwidth_hz=occupied_hz,
        out_of_channel_db=outside_db,
        ceilings=_ceilings(loop, ideal, converted),
    )


def measured_share(loop: Loop) -> float:
    """Return how much of the loop the ceilings come from."""
    return min(_opening_slots(loop, _MEASURED_SAMPLES) / loop.n_slots, 1.0)


def rail_steps(radio: Radio) -> float:
    """Return the steps from zero to full scale: the file's or the DAC's, whichever are coarser."""
    in_file = math.inf if radio.sample_format == "cf32" else radio.tx_full_scale
    return min(in_file, 2.0 ** (radio.dac_bits - 1) if radio.dac_bits else math.inf)


def _opening_slots(loop: Loop, n_samples: int) -> int:
    """Return how many slots hold so many samples, over all the channels that are measured."""
    n_channels = loop.n_channels if loop.beams.feeds_elements else 1
    return math.ceil(n_samples / (loop.slot_samples * n_channels))


def _converted(samples: Samples, radio: Radio) -> Samples:
    """Round to the file's integers, and then to the DAC's steps where those are coarser."""
    rails = np.clip(samples.view(np.float32).astype(np.float64), -1, 1)
    steps = math.inf
    if radio.sample_format != "cf32":
        steps = radio.tx_full_scale
        rails = np.rint(rails * steps) / steps
    dac_steps = rail_steps(radio)
    if dac_steps < steps:
        rails = np.rint(rails * dac_steps) / dac_steps
    return rails.astype(np.float32).view(np.complex64)


def _spectrum(slots: Samples, numerology: Numerology) -> tuple[float, float | None]:
    """Return the width that holds 99 % of the power, and the power outside the channel in dB, by Welch."""
    if not slots.any():
        return 0.0, None
    size = min(_BINS_PER_SUBCARRIER * numerology.fft_size, slots[0].size)
    power = np.zeros(1)
    window = np.hanning(size).astype(np.float32) / np.abs(slots).max()  # keeps the squares in range
    for samples in slots.reshape(len(slots), -1):
        segments = np.lib.stride_tricks.sliding_window_view(samples, size)[:: size // 4]
        spectra = scipy.fft.fft(segments * window, overwrite_x=True)
        power = power + np.fft.fftshift(abs_squared(spectra).sum(axis=0))
    frequencies_hz = np.fft.fftshift(np.fft.fftfreq(size, 1 / numerology.sample_rate_hz))
    low_hz, high_hz = frequencies_hz[np.searchsorted(np.cumsum(power) / power.sum(), (0.005, 0.995))]
    is_outside = np.abs(frequencies_hz) > channel_bandwidth_hz(numerology) / 2
    outside_db = to_db(power[is_outside].sum() / power[~is_outside].sum()) if is_outside.any() else None
    return float(high_hz - low_hz), outside_db


def _ceilings(loop: Loop, ideal: Samples, converted: Samples) -> Floats:
    """Return each stream's power over that of the DAC's error on its subcarriers, as its receiver gets them.

    The samples are (n_channels, n_slots, slot_samples). The frames are measured, or else the tones.
    """
    has_data = bool(loop.transmitter.codecs)
    sent_w = loop.transmitter.powers_w if has_data else loop.tone_powers_w
    signal = _subchannel_powers(loop, ideal)
    error = _subchannel_powers(loop, converted - ideal)
    if loop.beams.paths is not None:  # the other streams on a sub-channel are no part of the signal
        beams = loop.beams.weights[:, loop.beams.data_beams if has_data else loop.beams.tone_beams]
        # Row s holds the power of each stream at the receiver of stream s.
        received_w = abs_squared(np.einsum("scn,co->son", loop.beams.paths, beams)).sum(axis=2) * sent_w
        subchannels = loop.transmitter.subchannels
        co_channel_w = np.where(subchannels == subchannels[:, None], received_w, 0.0).sum(axis=1)
        signal *= received_w.diagonal() / (co_channel_w + _TINY)
    ceilings = np.full(signal.size, np.inf)
    np.divide(signal, error, out=ceilings, where=(sent_w > 0) & (error > 0))
    return ceilings


def _subchannel_powers(loop: Loop, slots: Samples) -> Floats:
    """Return the energy on each stream's subcarriers, through its paths if the channels feed elements."""
    layout = loop.transmitter.layout
    numerology = layout.numerology
    if loop.transmitter.codecs:
        measured = slots[..., loop.burst_samples :]
    else:
        measured = slots[..., : loop.burst_samples - loop.burst_samples % numerology.symbol_samples]
    symbols = measured.reshape(len(slots), -1, numerology.symbol_samples)
    # The FFT window starts in the middle of the prefix, clear of both ramps.
    start = numerology.cyclic_prefix // 2
    cells = scipy.fft.fft(symbols[..., start : start + numerology.fft_size])
    bins = layout.subcarriers[loop.transmitter.subchannels]
    if loop.beams.paths is None:
        return np.asarray(np.square(np.abs(cells[0]), dtype=np.float64).sum(axis=0)[bins].sum(axis=1))
    energies = []
    for stream_bins, path in zip(bins, loop.beams.paths, strict=True):
        received = np.einsum("crn,cn->rn", cells[..., stream_bins], path)  # summed over the channels c
        energies.append(abs_squared(received).sum())
    return np.array(energies)
