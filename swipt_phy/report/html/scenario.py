"""The part of a page that says what was run, and how to run it again."""

import re
from collections.abc import Iterator

from markupsafe import Markup

from swipt_phy.base.units import to_db, w_to_dbm
from swipt_phy.inputs import bundled_names
from swipt_phy.link.results import RunResult
from swipt_phy.report.html.markup import data_uri, facts, side_by_side, tag
from swipt_phy.report.view.text import counted, span, watts
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import Scenario, scenario_toml
from swipt_phy.scenario.response.warnings import how_read


def reproduction(result: RunResult) -> Markup:
    scenario, toml = result.scenario, scenario_toml(result.scenario)
    address = data_uri("application/toml", toml.encode("utf-8", "backslashreplace"))
    link = tag("a", "scenario.toml", href=address, download="scenario.toml")
    if scenario.channel.response:
        # A response's arrays would fill pages; the link holds them whole.
        toml = re.sub(r'"[A-Za-z0-9+/]{80,}=*"', '"… (in the saved file)"', toml)
    listing = tag("pre", toml, class_="toml")
    if result.own_allocation:
        caveat = ("This run used its own allocation, not the policy, so ", link, " alone does not repeat it.")
        script = tag("pre", _script(result), class_="python")
        steps = [tag("p", *caveat), listing, tag("p", "With that file, this does:"), script]
    else:
        command = tag("code", "swipt run scenario.toml")
        steps = [tag("p", "Save this as ", link, ". To repeat the run:", tag("br"), command), listing]
    if scenario.impairments.radio not in (None, *bundled_names("hw_configs")):
        steps.append(tag("p", "It also needs the radio profile that it names."))
    return side_by_side(facts(_set_up(scenario)), tag("div", *steps))


def _script(result: RunResult) -> str:
    arguments: dict[str, list[float | None]] = {
        "downlink_power_w": [s.downlink_power_w for s in result.subchannels]
    }
    if result.scenario.link == "uplink":
        arguments["uplink_power_w"] = [s.uplink_power_w for s in result.subchannels]
    else:
        arguments["split_ratio"] = [mobile.split_ratio for mobile in result.mobiles]
    lines = ["from swipt_phy import Allocation, run", "", "allocation = Allocation("]
    lines += [f"    {name}={values!r}," for name, values in arguments.items()]
    return "\n".join([*lines, ")", 'result = run("scenario.toml", allocation=allocation)'])


def _set_up(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield the main settings, with the defaults that the TOML leaves out."""
    channel, mobile, waveform = scenario.channel, scenario.mobile, scenario.resolved_waveform()
    yield "Seed", f"{scenario.seed}, channel draw {channel.draw}"
    if scenario.has_measured_gains:
        yield "Channel", "measured gains"
    elif response := channel.response:
        ends = f"{counted(response.n_elements, 'element')} to {counted(response.n_antennas, 'antenna')}"
        yield "Channel", f"measured response at {channel.carrier_hz / 1e9:.4g} GHz, {ends}"
        yield "Response", how_read(scenario)
    else:
        rows, columns = scenario.array_shape
        yield "Array", f"{rows} × {columns} elements at {channel.carrier_hz / 1e9:.4g} GHz"
        if scenario.is_selective:
            name = channel.profile if isinstance(channel.profile, str) else "own taps"
            scale = f", scaled to {1e9 * channel.delay_spread_s:.4g} ns" if name.startswith("tdl") else ""
            yield "Multipath", name + scale
        gain_dbi = to_db(aperture_gain(mobile.aperture_m2, channel.wavelength_m))
        yield "Mobile", f"{counted(mobile.antennas, 'antenna')} of {gain_dbi:z.1f} dBi"
        yield "Distance", span(mobile.distances_m, " to ") + " m"
    yield "Circuit", f"{watts(mobile.circuit_power_w)} a mobile"
    yield "Rectenna", scenario.rectenna.model + (", known to the plan" if scenario.plans_for_rectenna else "")
    yield "Sub-channels", f"{channel.subchannels}, with {w_to_dbm(channel.noise_w):.4g} dBm of noise each"
    if scenario.coding == "fixed":
        yield "Threshold", f"{scenario.rate.snr_threshold_db:g} dB"
    yield "FEC", "LDPC" if scenario.rate.fec == "ldpc" else "none"
    yield (
        "Waveform",
        f"{waveform.sample_rate_hz / 1e6:.4g} MS/s, FFT {waveform.fft_size}, "
        f"CP {waveform.cyclic_prefix}, {waveform.used_subcarriers} subcarriers",
    )
    if waveform.description and not isinstance(scenario.waveform, str):
        yield "Description", waveform.description
    yield "Impairments", ", ".join(scenario.impairments.model_dump(exclude_defaults=True)) or "none"
