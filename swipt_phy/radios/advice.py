"""What to know of a bench before its scripts are run."""

import math

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import SPEED_OF_LIGHT_M_PER_S, to_db
from swipt_phy.radios.commands import OLD_IIO_BUFFER_SAMPLES
from swipt_phy.radios.profile import Radio

_THERMAL_NOISE_DBM_PER_HZ = -174.0  # kT at 290 K
_LEAST_FAR_FIELD_LOSS_DB = 20  # with less, one metre is under a wavelength, and Friis's equation fails


def output_level(radio: Radio, carrier_hz: float, sample_rate_hz: float, backoff_db: float) -> list[str]:
    """Return notes on the mean power to expect at the profile's gain, if the profile knows its output.

    In decibels, mean output = peak output − unused gain − back-off. The best SNR at d = 1 m is that,
    less the free-space loss 20 log10(4π d f / c), less the thermal noise kTB over the sample rate B.
    """
    band = next((band for band in sorted(radio.peak_output_bands) if carrier_hz <= band[0]), None)
    if band is None:
        return []
    _, low_peak_dbm, high_peak_dbm = band
    unused_gain_db = radio.peak_output_gain_db - radio.tx_gain_db
    low_dbm = low_peak_dbm - unused_gain_db - backoff_db
    high_dbm = high_peak_dbm - unused_gain_db - backoff_db
    note = (
        f"Expect a mean output of {low_dbm:.0f} to {high_dbm:.0f} dBm: the peak of {low_peak_dbm:g} to "
        f"{high_peak_dbm:g} dBm, less {unused_gain_db:g} dB of unused gain and {backoff_db:.0f} dB of "
        "back-off."
    )
    loss_db = 2 * to_db(4 * math.pi * carrier_hz / SPEED_OF_LIGHT_M_PER_S)
    if loss_db < _LEAST_FAR_FIELD_LOSS_DB:
        return [note]
    noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + to_db(sample_rate_hz)
    return [
        note,
        f"One metre between 0 dBi antennas loses {loss_db:.0f} dB, which leaves an SNR of at most "
        f"{high_dbm - loss_db - noise_dbm:.0f} dB. If the streams need more, raise the gain or use a cable.",
    ]


def bus_warnings(radio: Radio, sample_rate_hz: float, channels: int = 1) -> list[str]:
    needed_hz = sample_rate_hz * channels
    if radio.slow_bus_rate_hz is None or needed_hz <= radio.slow_bus_rate_hz:
        return []
    text = (
        f"{radio.name}: {radio.slow_bus} carries about {radio.slow_bus_rate_hz / 1e6:.3g} MS/s, and this "
        f"needs {needed_hz / 1e6:.4g} MS/s; if the radio is connected that way, use a faster connection "
        "or lower waveform.sample_rate_hz"
    )
    return [Notice(text, "other", code="slow-bus")]


def length_warnings(radio: Radio, name: str, n_samples: int) -> list[str]:
    if radio.tool != "iio" or n_samples <= OLD_IIO_BUFFER_SAMPLES:
        return []
    text = (
        f"{name}: libiio before 0.22 would loop only {OLD_IIO_BUFFER_SAMPLES:,} of its {n_samples:,} "
        "samples; use a later libiio, a shorter payload or fewer run.symbols"
    )
    return [Notice(text, "other", code="libiio-buffer-limit")]
