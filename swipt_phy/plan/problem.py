"""A scenario as a power-control problem, with a table of its rectenna."""

import functools
import math
from operator import attrgetter

import numpy as np

from swipt_phy import control
from swipt_phy.base.units import from_db
from swipt_phy.control.problem import PerMobile
from swipt_phy.plan.accounting import OWN_SUBCHANNELS, Accounting
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.rectenna import RectennaSettings
from swipt_phy.scenario.waveform import Waveform

# A plan counts on this share of a rectenna's table, which is interpolated to 0.03 %.
TABLE_DERATING = 0.995
# It counts on less where a diode's table also stands for waveforms that differ somewhat from its own.
# Set by trial, on the presets.
_DERATING_FOR_OTHER_WAVEFORMS = 0.97
_ENVELOPE_SAMPLES = 2**17  # of the random data for which a rectenna is tabulated
# A table reaches the budget, and at least this input, and this many times the largest circuit power.
_MIN_TABLE_TOP_W = 1e-6
_TABLE_TOP_OVER_CIRCUIT = 100


def problem_of(scenario: Scenario, accounting: Accounting = OWN_SUBCHANNELS) -> control.Problem:
    """Return the problem. The accounting decides for which waveform the rectenna is tabulated."""
    mobile = scenario.mobile
    roles = _per_mobile(scenario, "mobile.roles")
    circuits_w = _per_mobile(scenario, "mobile.circuit_power_w")
    lives_on_harvest = roles != "data"
    # The product, unlike np.where, stays a scalar where all mobiles are alike.
    needs_w = circuits_w * from_db(mobile.power_margin_db) * lives_on_harvest

    thresholds_db = _per_mobile(scenario, "rate.snr_threshold_db")
    is_fixed_rate = scenario.coding == "fixed"
    snr_threshold = 10 ** (thresholds_db / 10) if is_fixed_rate else from_db(np.max(thresholds_db))
    battery_w = circuits_w
    if mobile.transmit_power_w is not None:
        battery_w = _per_mobile(scenario, "mobile.transmit_power_w")
    return control.Problem(
        users=scenario.users,
        link=scenario.link,
        coding=scenario.coding,
        power_w=scenario.total_power_w,  # the policies' beams take an equal share from each site
        circuit_power_w=needs_w,
        noise_w=scenario.channel.noise_w,
        noise_before_splitter=scenario.channel.noise_before_splitter,
        snr_threshold=snr_threshold,
        harvester=_harvester(scenario, np.max(needs_w), accounting) if scenario.plans_for_rectenna else None,
        weights=_per_mobile(scenario, "mobile.weights"),
        has_data=roles != "energy",
        always_on=_per_mobile(scenario, "mobile.always_on") & lives_on_harvest,
        has_battery=roles == "data",
        battery_w=battery_w,
    )


def _per_mobile(scenario: Scenario, key: str) -> PerMobile:
    """Return one value where all mobiles have the same, as the paper's algorithms need."""
    values = attrgetter(key)(scenario)
    if not isinstance(values, tuple):
        return values
    return values[0] if len(set(values)) == 1 else np.array(values)


def has_spurs(impairments: Impairments) -> bool:
    """Whether the transmitter adds other spectral lines to a lone tone, which an amplifier does not."""
    return bool(impairments.dac_bits) or impairments.has_imbalance("transmitter")


def next_decade(value: float) -> float:
    """Round up to a power of ten, so that the points of a sweep share a cached table."""
    return 10.0 ** math.ceil(math.log10(value))


def _harvester(scenario: Scenario, circuit_power_w: float, accounting: Accounting) -> control.HarvestCurve:
    """Return the DC output that a plan may count on, against the RF input."""
    top_w = next_decade(
        max(scenario.total_power_w, _TABLE_TOP_OVER_CIRCUIT * circuit_power_w, _MIN_TABLE_TOP_W)
    )
    waveform = scenario.resolved_waveform()

    def tabulated(n_subcarriers: int) -> control.HarvestCurve:
        return harvest_curve(scenario.rectenna, scenario.channel.carrier_hz, waveform, n_subcarriers, top_w)

    widest, narrowest = (1, None) if scenario.has_tones else accounting.data_widths(scenario)
    table = tabulated(widest)
    output_w = table.output_w
    if scenario.rectenna.model == "diode" and narrowest is not None:
        # The plan may put most power on one sub-channel, whose slow envelope a small capacitor follows.
        output_w = np.minimum(output_w, tabulated(narrowest).output(table.input_w))
    return control.HarvestCurve(input_w=table.input_w, output_w=_derating(scenario) * output_w)


def _derating(scenario: Scenario) -> float:
    if scenario.rectenna.model == "linear":
        return 1.0
    if scenario.rectenna.model != "diode":
        return TABLE_DERATING
    is_one_tone = scenario.has_tones and scenario.users == "single"
    has_constant_envelope = is_one_tone and not has_spurs(scenario.resolved_impairments())
    return TABLE_DERATING if has_constant_envelope else _DERATING_FOR_OTHER_WAVEFORMS


@functools.lru_cache(maxsize=64)
def harvest_curve(
    settings: RectennaSettings, carrier_hz: float, waveform: Waveform, n_subcarriers: int, max_input_w: float
) -> control.HarvestCurve:
    """Tabulate the rectenna for one tone, or for OFDM symbols of random phases on adjacent subcarriers."""
    fft_size = ENVELOPE_OVERSAMPLING * waveform.fft_size
    if n_subcarriers <= 1:
        envelope = np.ones(fft_size, np.complex64)
    else:
        n_symbols = max(_ENVELOPE_SAMPLES // fft_size, 1)
        phases_turns = np.random.default_rng(0).random((n_symbols, n_subcarriers))
        cells = np.exp(2j * np.pi * phases_turns) / math.sqrt(n_subcarriers)
        envelope = np.fft.ifft(cells, fft_size, norm="forward").ravel().astype(np.complex64)
    rate_hz = ENVELOPE_OVERSAMPLING * waveform.sample_rate_hz
    input_w, output_w = settings.build(carrier_hz).transfer_curve(envelope, rate_hz, max_input_w)
    return control.HarvestCurve(input_w=input_w, output_w=output_w)
