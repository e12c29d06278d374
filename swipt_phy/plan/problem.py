"""A scenario as a power-control problem, with a table of its rectenna."""

import functools
import math
from operator import attrgetter

import numpy as np

from swipt_phy import control
from swipt_phy.base.limits import MAX_SHARING_MOBILES
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import overlap
from swipt_phy.control.problem import PerMobile
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.mobiles import beyond_paper
from swipt_phy.scenario.rectenna import RectennaSettings
from swipt_phy.scenario.waveform import Waveform

# A plan counts on this share of a rectenna's table, which is interpolated to 0.03 %,
TRUSTED_SHARE = 0.995
# and on this one where a diode's table also stands for waveforms that differ somewhat from its own;
# by trial, on the presets.
_TRUSTED_SHARE_OF_OTHER_WAVEFORMS = 0.97
_ENVELOPE_SAMPLES = 2**17
PAPERS = ("paper", "td-ipt")  # the policies that are the paper's own


def problem_of(scenario: Scenario, *, counts_all: bool = False) -> control.Problem:
    mobile, roles = scenario.mobile, _per_mobile(scenario, "mobile.roles")
    has_battery, circuits_w = roles == "data", _per_mobile(scenario, "mobile.circuit_power_w")
    needs_w = circuits_w * from_db(mobile.power_margin_db) * (roles != "data")
    thresholds_db = _per_mobile(scenario, "rate.snr_threshold_db")
    return control.Problem(
        users=scenario.users,
        link=scenario.link,
        coding=scenario.coding,
        power_w=scenario.base_station.power_w,
        circuit_power_w=needs_w,
        noise_w=scenario.channel.noise_w,
        noise_before_splitter=scenario.channel.noise_before_splitter,
        snr_threshold=10 ** (thresholds_db / 10)
        if scenario.coding == "fixed"
        else from_db(np.max(thresholds_db)),
        harvester=_harvester(scenario, np.max(needs_w), counts_all) if scenario.plans_for_rectenna else None,
        weights=_per_mobile(scenario, "mobile.weights"),
        has_data=roles != "energy",
        has_battery=has_battery,
        battery_w=circuits_w
        if mobile.transmit_power_w is None
        else _per_mobile(scenario, "mobile.transmit_power_w"),
    )


def counts_all(scenario: Scenario, *, is_own: bool = False) -> bool:
    """Whether a plan counts all that reaches a mobile. The paper's algorithms and kind of link do not."""
    if scenario.policy == "sdma" and not is_own:
        return True
    if scenario.n_mobiles > MAX_SHARING_MOBILES or (scenario.policy in PAPERS and not is_own):
        return False
    return bool(beyond_paper(scenario)) or overlap(scenario)


def _per_mobile(scenario: Scenario, key: str) -> PerMobile:
    """Return one value where all mobiles have the same, as the paper's algorithms need."""
    values = attrgetter(key)(scenario)
    if not isinstance(values, tuple):
        return values
    return values[0] if len(set(values)) == 1 else np.array(values)


def has_spurs(parts: Impairments) -> bool:
    """Whether the transmitter makes other lines of a lone tone, which an amplifier does not."""
    return bool(parts.dac_bits) or parts.has_imbalance("transmitter")


def _harvester(scenario: Scenario, circuit_power_w: float, counts_all: bool) -> control.HarvestCurve:
    # Whole decades, so that the points of a sweep share a table.
    reach_w = 10.0 ** math.ceil(math.log10(max(scenario.base_station.power_w, 100 * circuit_power_w, 1e-6)))
    waveform = scenario.resolved_waveform()
    n_subcarriers = waveform.used_subcarriers // (1 if counts_all else scenario.n_mobiles)
    curve = functools.partial(harvest_curve, scenario.rectenna, scenario.channel.carrier_hz, waveform)
    table = curve(1 if scenario.has_tones else n_subcarriers, reach_w)
    output_w = table.output_w
    if (
        scenario.rectenna.model == "diode"
        and (counts_all or scenario.users == "single")
        and not scenario.has_tones
    ):
        # The plan may put most power on one sub-channel, whose slow envelope a small capacitor follows.
        narrow = curve(n_subcarriers // scenario.channel.subchannels, reach_w)
        output_w = np.minimum(output_w, narrow.output(table.input_w))
    return control.HarvestCurve(input_w=table.input_w, output_w=_trusted_share(scenario) * output_w)


def _trusted_share(scenario: Scenario) -> float:
    if scenario.rectenna.model != "diode":
        return 1.0 if scenario.rectenna.model == "linear" else TRUSTED_SHARE
    is_one_tone = scenario.has_tones and scenario.users == "single"
    is_steady = is_one_tone and not has_spurs(scenario.resolved_impairments())
    return TRUSTED_SHARE if is_steady else _TRUSTED_SHARE_OF_OTHER_WAVEFORMS


@functools.lru_cache(maxsize=64)
def harvest_curve(
    settings: RectennaSettings, carrier_hz: float, waveform: Waveform, n_subcarriers: int, reach_w: float
) -> control.HarvestCurve:
    """Tabulate the rectenna for one tone, or for random data on `n_subcarriers` neighbours."""
    fft_size = ENVELOPE_OVERSAMPLING * waveform.fft_size
    if n_subcarriers <= 1:
        envelope = np.ones(fft_size, np.complex64)
    else:
        turns = np.random.default_rng(0).random((max(_ENVELOPE_SAMPLES // fft_size, 1), n_subcarriers))
        cells = np.exp(2j * np.pi * turns) / math.sqrt(n_subcarriers)
        envelope = np.fft.ifft(cells, fft_size, norm="forward").ravel().astype(np.complex64)
    rate_hz = ENVELOPE_OVERSAMPLING * waveform.sample_rate_hz
    input_w, output_w = settings.build(carrier_hz).transfer_curve(envelope, rate_hz, reach_w)
    return control.HarvestCurve(input_w=input_w, output_w=output_w)
