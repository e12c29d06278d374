"""A scenario's front ends, oscillators and echoes, as operations on samples."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.errors import InputError
from swipt_phy.link.channel import Purpose, random_stream
from swipt_phy.rf import frontend
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.units import from_db


@dataclass(frozen=True, kw_only=True, slots=True)
class Path:
    """What lies between the base station and one mobile, apart from the gain."""

    cfo_hz: float
    delay_samples: float
    taps: Complexes


class Hardware:
    """Each transmitter and receiver is one radio, ahead of or behind its beamformer."""

    def __init__(self, scenario: Scenario, layout: FrameLayout) -> None:
        self.layout = layout
        self.settings = settings = _with_radio(scenario, layout)
        self.clock_offset_ppm = settings.clock_offset_ppm or 0.0
        self.paths = [self._path(scenario, mobile) for mobile in range(scenario.n_mobiles)]

        has_imbalance = bool(settings.iq_gain_db or settings.iq_phase_deg)
        self._transmit_imbalance = has_imbalance and settings.iq_side != "receiver"
        self._receive_imbalance = has_imbalance and settings.iq_side != "transmitter"
        has_offsets = bool(self.clock_offset_ppm) or any(p.cfo_hz or p.delay_samples for p in self.paths)
        self.uses_pilots = settings.receiver == "pilots" or (settings.receiver == "auto" and has_offsets)
        self.shapes_transmission = self._transmit_imbalance or settings.dac_bits is not None
        # Otherwise a receiver can work on subcarriers, which is equivalent and faster.
        self.receives_in_time = bool(
            self.uses_pilots
            or has_offsets
            or self._receive_imbalance
            or settings.adc_bits
            or settings.phase_noise_linewidth_hz
        )
        self.distorts = (
            self.shapes_transmission or self.receives_in_time or settings.pa_backoff_db is not None
        )

        drift_samples = math.ceil(abs(self.clock_offset_ppm) * 1e-6 * layout.n_samples)
        symbol_samples = layout.numerology.symbol_samples
        # Silence on both sides of a frame, for it to move into.
        self.padding = (2 + drift_samples // symbol_samples) * symbol_samples if self.receives_in_time else 0

    def transmit(self, grid: Samples) -> Samples:
        """Pass a grid through the DAC and the modulator, which act on its time samples."""
        if not self.shapes_transmission:
            return grid
        settings = self.settings
        samples = ofdm.modulate(grid, 0)
        if settings.dac_bits:
            samples = _convert(samples, settings.dac_bits, settings.dac_headroom_db, samples)
        if self._transmit_imbalance:
            samples = frontend.imbalance(samples, settings.iq_gain_db, settings.iq_phase_deg)
        return ofdm.demodulate(samples, grid.shape[-1], 0)

    def echo(self, samples: Samples, mobile: int) -> Samples:
        taps = self.paths[mobile].taps
        return frontend.echo(samples, taps) if taps.size > 1 else samples

    def offset(
        self, samples: Samples, mobile: int, rng: np.random.Generator
    ) -> tuple[Samples, Floats | None]:
        """Pad a frame and move it in time and frequency. Also return the phase given to each sample."""
        if not self.receives_in_time:
            return samples, None
        path, rate_hz = self.paths[mobile], self.layout.numerology.sample_rate_hz
        samples = frontend.stretch(np.pad(samples, self.padding), self.clock_offset_ppm, path.delay_samples)
        if not (path.cfo_hz or self.settings.phase_noise_linewidth_hz):
            return samples, None
        phase_rad: Floats = np.arange(samples.size, dtype=np.float64) * (2 * math.pi * path.cfo_hz / rate_hz)
        if linewidth_hz := self.settings.phase_noise_linewidth_hz:
            phase_rad += frontend.phase_noise_rad(samples.size, linewidth_hz, rate_hz, rng)
        return frontend.rotate(samples, phase_rad), phase_rad

    def digitise(self, samples: Samples) -> Samples:
        """Pass samples that end in a padded frame through the demodulator and the ADC."""
        settings = self.settings
        if self._receive_imbalance:
            samples = frontend.imbalance(samples, settings.iq_gain_db, settings.iq_phase_deg)
        if settings.adc_bits:
            frame = samples[-self.padding - self.layout.n_samples :][: self.layout.n_samples]
            samples = _convert(samples, settings.adc_bits, settings.adc_headroom_db, frame)
        return samples

    def _path(self, scenario: Scenario, mobile: int) -> Path:
        settings, numerology = self.settings, self.layout.numerology
        symbol_s = numerology.symbol_samples / numerology.sample_rate_hz
        for key in ("mobile_delay_s", "echo_delays_s"):
            if max(map(abs, getattr(settings, key)), default=0) > symbol_s:
                raise InputError(f"impairments.{key}: must be within one OFDM symbol, {symbol_s:.3g} s")
        rng = random_stream(scenario, Purpose.ECHOES, mobile)
        return Path(
            cfo_hz=(settings.cfo_hz or 0.0) + _own(settings.mobile_cfo_hz, mobile),
            delay_samples=_own(settings.mobile_delay_s, mobile) * numerology.sample_rate_hz,
            taps=frontend.echo_taps(
                settings.echo_delays_s, settings.echo_gains_db, numerology.sample_rate_hz, rng
            ),
        )


def _own(values: tuple[float, ...], mobile: int) -> float:
    """Pick from a list that has a value per mobile, one for all, or none."""
    return values[mobile % len(values)] if values else 0.0


def _convert(samples: Samples, bits: int, headroom_db: float, reference: Samples) -> Samples:
    rail_power_w = float(np.mean(np.abs(reference) ** 2, dtype=np.float64)) / 2
    return frontend.quantise(samples, bits, math.sqrt(rail_power_w * from_db(headroom_db)))


def _with_radio(scenario: Scenario, layout: FrameLayout) -> Impairments:
    """Fill the keys left unset from the radio's profile, with its clock at the edge of its tolerance."""
    settings, carrier_hz = scenario.impairments, scenario.channel.carrier_hz
    if settings.radio is None:
        return settings
    from swipt_phy.radios import load_radio

    radio = load_radio(settings.radio)
    radio.check(carrier_hz, layout.numerology.sample_rate_hz, 1)
    error_ppm = radio.clock_error_ppm or 0.0
    known = {
        "dac_bits": radio.dac_bits,
        "adc_bits": radio.adc_bits,
        "clock_offset_ppm": error_ppm,
        # One crystal drives both: a fast receiver tunes too high, and sees the signal too low.
        "cfo_hz": -error_ppm * 1e-6 * carrier_hz,
    }
    return settings.model_copy(update={key: known[key] for key in known if getattr(settings, key) is None})
