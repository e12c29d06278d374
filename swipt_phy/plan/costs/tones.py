"""Steady tones through the transmitter. They repeat, so their lines follow from one period."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.base.units import from_db
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.costs import leakage
from swipt_phy.plan.costs.amplifier import LEAST_POWER, AmplifierArray, compression
from swipt_phy.plan.costs.converters import ConverterCost
from swipt_phy.scenario.impairments import Impairments

_OVERSAMPLING = 4  # of the amplifier's input, so that its products hardly alias
_NEGLIGIBLE_SPURS = 1e-3  # of the tones' power, so leaving them out moves a harvest by about 0.1 %


@dataclass(frozen=True)
class ToneLines:
    """Complex amplitudes in √W on each bin."""

    driving: Complexes  # into the amplifiers, (n_bins,)
    one_element: Complexes  # out of an amplifier that gets all the tones in phase


def transmitted(parts: Impairments, lines: Complexes) -> ToneLines:
    """Pass one period of the tones through DAC, modulator and amplifier. `lines` is (n_bins,), in √W."""
    power_w = float(np.vdot(lines, lines).real)
    n_bins = lines.size
    if parts.dac_bits:
        dac = ConverterCost(parts.dac_bits, parts.dac_headroom_db)
        period = dac.periodic(scipy.fft.ifft(lines, norm="forward"))
        lines = scipy.fft.fft(period, norm="forward")
    if parts.iq_side != "receiver":
        lines = imbalanced(parts, lines)
    if parts.pa_backoff_db is None or power_w == 0:
        return ToneLines(lines, lines)
    bins = signed_bins(n_bins)
    size = _OVERSAMPLING * n_bins
    oversampled = np.zeros(size, np.complex128)
    oversampled[bins] = lines
    envelope = _amplified(parts, scipy.fft.ifft(oversampled, norm="forward"), power_w)
    return ToneLines(lines, scipy.fft.fft(envelope, norm="forward")[bins])


def imbalanced(parts: Impairments, lines: Complexes) -> Complexes:
    """Return a X[k] + b X*[−k]: the lines behind an IQ mixer."""
    direct, image = leakage.mixer(parts.iq_gain_db, parts.iq_phase_deg)
    return direct * lines + image * leakage.mirrored(lines).conj()


def intermodulation(
    parts: Impairments, array: AmplifierArray, layout: FrameLayout, driving: Complexes, site_drives_w: Floats
) -> tuple[float, Complexes]:
    """Return the amplifiers' mean amplitude gain, and what they add to it toward each mobile on each bin.

    Each line of `driving` takes the beam of its sub-channel. One period of each element's input x is
    amplified to y. The gain is Bussgang's, Re Σ x* y / Σ |x|², and y − gain × x passes the channel.
    `site_drives_w` is the mean |x|² for which each site's amplifiers are set.

    Lines that lie a multiple of `step` bins apart have all their products on that grid, so the period is
    taken on it alone. -> (n_mobiles, n_bins)
    """
    n_bins = driving.size
    subcarriers = layout.tone_subcarriers
    # The DAC's spurs and the modulator's images count too, unless they are negligible.
    if abs_squared(driving[subcarriers]).sum() < (1 - _NEGLIGIBLE_SPURS) * abs_squared(driving).sum():
        subcarriers = np.sort(signed_bins(n_bins))
    offsets = subcarriers - subcarriers[0]
    step = max(math.gcd(*offsets.tolist()), 1)  # the gcd is 0 for a single tone
    harmonics = offsets // step
    size = scipy.fft.next_fast_len(2 * _OVERSAMPLING * (offsets[-1] // step + 1))
    beam_lines = np.zeros((layout.n_subchannels, size), np.complex128)
    beam_lines[layout.subchannel_of_bins[subcarriers], harmonics] = driving[subcarriers]
    inputs = array.weights[0].T @ scipy.fft.ifft(beam_lines, norm="forward")
    drives_w = np.repeat(np.maximum(site_drives_w, LEAST_POWER), len(inputs) // site_drives_w.size)
    outputs = _amplified(parts, inputs, drives_w[:, None])
    gain = float(np.vdot(inputs, outputs).real / np.vdot(inputs, inputs).real)
    orders = signed_bins(size) + harmonics[-1] // 2
    product_bins = subcarriers[0] + step * orders
    in_band = abs(product_bins) < n_bins / 2
    lines = np.zeros((len(array.paths), n_bins), np.complex128)
    product_bins = product_bins[in_band]
    orders = orders[in_band]
    distortion = outputs - gain * inputs
    if array.paths.shape[-1] == 1:
        lines[:, product_bins] = scipy.fft.fft(array.paths[..., 0] @ distortion, norm="forward")[:, orders]
    else:
        by_element = scipy.fft.fft(distortion, norm="forward")[:, orders]
        lines[:, product_bins] = (array.paths[..., product_bins] * by_element).sum(axis=1)
    return gain, lines


def _amplified(parts: Impairments, envelope: Complexes, power_w: Floats | float) -> Complexes:
    """Pass an envelope through the amplifier, whose back-off counts from `power_w`."""
    saturation_w = power_w * from_db(parts.pa_backoff_db or 0.0)
    return envelope * compression(abs_squared(envelope) / saturation_w, parts.pa_smoothness)
