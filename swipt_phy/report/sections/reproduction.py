"""The section of a page that says what was run, and how to run it again."""

import io
import re
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.units import w_to_dbm, watts
from swipt_phy.inputs import bundled_names
from swipt_phy.link.results import RunResult
from swipt_phy.report.blocks import Block, Download, Facts, InlineCode, Instructions, Listing, SideBySide
from swipt_phy.report.view.link import converter_headroom
from swipt_phy.report.view.model import beam_targets, mobile_antenna_gain_db, n_transmit_elements
from swipt_phy.report.view.text import counted, span
from swipt_phy.scenario import Scenario, scenario_toml
from swipt_phy.scenario.geometry import geometry_of
from swipt_phy.scenario.mobiles import default_owners, has_gain_table, per_mobile
from swipt_phy.scenario.response.warnings import describe_response

# Values that would fill pages, and which only the download holds whole.
_BASE64_ARRAY = r'"[A-Za-z0-9+/]{80,}=*"'
_LONG_GAIN_TABLE = r"(?m)^(\w+_gains = ).{1000,}$"
_ELIDED = '"… (in the saved file)"'


def scenario_file(scenario: Scenario) -> tuple[Download, Listing]:
    toml = scenario_toml(scenario)
    download = Download("scenario.toml", "application/toml", toml.encode("utf-8", "backslashreplace"))
    if scenario.channel.response:
        toml = re.sub(_BASE64_ARRAY, _ELIDED, toml)
    toml = re.sub(_LONG_GAIN_TABLE, rf"\1{_ELIDED}", toml)
    return download, Listing("toml", toml)


def reproduction(result: RunResult) -> Iterator[Block]:
    """Show the main settings, beside the scenario and all else that it takes to repeat the run."""
    download, listing = scenario_file(result.scenario)
    steps: list[Block]
    if result.own_allocation:
        caveat = "This run used its own allocation, not the policy, so "
        steps = [Instructions([caveat, download, " alone does not repeat it."]), listing, *_script(result)]
    else:
        command = InlineCode("swipt run scenario.toml")
        steps = [Instructions(["Save this as ", download, ". To repeat the run:\n", command]), listing]
    if result.own_parts:
        steps.append(f"It also needs your {' and '.join(result.own_parts)}, as parts= in Python.")
    if result.scenario.impairments.radio not in (None, *bundled_names("hw_configs")):
        steps.append("It also needs the radio profile that it names.")
    yield SideBySide([Facts(list(_main_settings(result))), steps])


def _script(result: RunResult) -> tuple[Instructions, Listing]:
    """Return the Python that repeats a user's allocation, under a line that says which files it needs."""
    fields = {name: value for name, value in vars(result.allocation).items() if value is not None}
    beams = fields.pop("beams")
    owners = fields["owners"]
    usual_owners = default_owners(result.scenario)
    if np.array_equal([owners, fields["subchannels"]], [usual_owners, np.arange(usual_owners.size)]):
        del fields["owners"], fields["subchannels"]
    imports = ["from swipt_phy import Allocation, run"]
    arguments = [f"    {name}={np.asarray(value).tolist()!r}," for name, value in fields.items()]
    files: list[str | Download] = ["With that file"]

    # An allocation without beams steers each at its stream's owner.
    targets = beam_targets(result)
    if targets is None or (n_transmit_elements(result.scenario) > 1 and (targets != owners).any()):
        npy = io.BytesIO()
        np.save(npy, beams)
        files += [" and ", Download("beams.npy", "application/octet-stream", npy.getvalue())]
        imports.insert(0, "import numpy as np")
        arguments.append('    beams=np.load("beams.npy"),')

    call = 'result = run("scenario.toml", allocation=allocation)'
    script = "\n".join([*imports, "", "allocation = Allocation(", *arguments, ")", call])
    return Instructions([*files, ", this script repeats it:"]), Listing("python", script)


def _main_settings(result: RunResult) -> Iterator[tuple[str, str]]:
    """Yield the main settings, with the defaults that the TOML leaves out."""
    scenario = result.scenario
    channel = scenario.channel
    yield "Seed", f"{scenario.seed}, channel draw {channel.draw}"
    yield from _channel_settings(scenario)

    circuit_powers_w = per_mobile(scenario, "mobile.circuit_power_w")
    extremes_w = sorted({circuit_powers_w.min(), circuit_powers_w.max()})
    yield "Circuit", " to ".join(map(watts, extremes_w)) + " for each mobile"
    yield "Rectenna", scenario.rectenna.model + (", known to the plan" if scenario.plans_for_rectenna else "")
    yield "Sub-channels", f"{channel.subchannels}, with {w_to_dbm(channel.noise_w):.4g} dBm of noise each"
    if scenario.coding == "fixed":
        has_data = per_mobile(scenario, "mobile.roles") != "energy"
        thresholds_db = per_mobile(scenario, "rate.snr_threshold_db")[has_data].tolist()
        yield "Threshold", f"{span(thresholds_db, ' to ')} dB" if thresholds_db else "none"
    yield "FEC", "LDPC" if scenario.rate.fec == "ldpc" else "none"

    waveform = scenario.resolved_waveform()
    yield (
        "Waveform",
        f"{waveform.sample_rate_hz / 1e6:.4g} MS/s, FFT {waveform.fft_size}, "
        f"CP {waveform.cyclic_prefix}, {waveform.used_subcarriers} subcarriers",
    )
    if waveform.description and not isinstance(scenario.waveform, str):
        yield "Description", waveform.description
    yield "Impairments", ", ".join(scenario.impairments.model_dump(exclude_defaults=True)) or "none"
    headroom = converter_headroom(result.dac_headroom_db, result.adc_headroom_db)
    if headroom:
        yield "Converters", headroom


def _channel_settings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Describe measured gains, a measured response, or else the geometry."""
    channel = scenario.channel
    carrier = f"{channel.carrier_hz / 1e9:.4g} GHz"
    if scenario.has_measured_gains:
        yield "Channel", "a table of measured gains" if has_gain_table(scenario) else "measured gains"
        return
    response = channel.response
    if response:
        ports = f"{counted(response.n_elements, 'element')} to {counted(response.n_antennas, 'antenna')}"
        yield "Channel", f"measured response at {carrier}, {ports}"
        yield "Response", describe_response(scenario)
        return

    n_rows, n_columns = scenario.array_shape
    at_sites = f", at each of {scenario.n_sites} sites" if scenario.n_sites > 1 else ""
    yield "Array", f"{n_rows} × {n_columns} elements at {carrier}{at_sites}"
    if channel.path_loss_exponent != 2:
        yield (
            "Path loss",
            f"exponent {channel.path_loss_exponent:g} beyond {channel.reference_distance_m:g} m",
        )
    if channel.shadowing_db:
        yield "Shadowing", f"log-normal, {channel.shadowing_db:g} dB"
    if channel.has_k_factor and not scenario.is_selective:
        fading = channel.flat_fading
        yield "Fading", f"Rician, K = {fading.mean**2 / fading.variance:.4g}" if fading.mean else "Rayleigh"
    if scenario.is_selective:
        profile: str = channel.profile if isinstance(channel.profile, str) else "own taps"
        if profile.startswith("tdl"):
            profile += f", scaled to {1e9 * channel.delay_spread_s:.4g} ns"
        yield "Multipath", profile
    if channel.scatterers == "array":
        yield "Scatterers", "at the array, so each element fades by itself"
    antennas = counted(scenario.mobile.antennas, "antenna")
    yield "Mobile", f"{antennas} of {mobile_antenna_gain_db(scenario):z.1f} dBi"
    nearest_m = geometry_of(scenario).distances_m.min(axis=1).tolist()
    to_site = " to the nearest site" if scenario.n_sites > 1 else ""
    yield "Distance", f"{span(nearest_m, ' to ')} m{to_site}"
