"""What a fingerprint calls our own classes and functions, when a user's function refers to them.

A fingerprint holds their public names, so they may move between modules. Releases 0.2.0 and 0.3.0 held
the defining module in its place. Their spellings are frozen here, so that their sweeps still resume.
Release 0.1.0 took no functions.
"""

import copy
import functools
import sys
from collections.abc import Iterator
from typing import Any, get_args

from swipt_phy.inputs import Settings
from swipt_phy.scenario import Scenario

EARLIER_RELEASES = ("0.3.0", "0.2.0")

# Each module that offers names, and the prefix that tells them from namesakes in the others.
_NAMESPACES = {"swipt_phy": "", "swipt_phy.kernels": "kernels.", "swipt_phy.plots": "plots."}

# For each module, the names that release 0.3.0 wrote with it. Never add to this: later names had no
# such spelling. "NAME=OLD" gives the name in that module where it is not NAME's last word.
_MODULES_0_3_0 = {
    "errors": "InputError",
    "kernels.frontend": "kernels.NoiseSource kernels.iq_imbalance kernels.oscillator kernels.quantise "
    "kernels.rapp_amplifier",
    "kernels.ldpc": "kernels.Ldpc",
    "kernels.ofdm": "kernels.BinSet kernels.ofdm_demodulate kernels.ofdm_modulate",
    "kernels.qam": "kernels.bit_errors kernels.qam_decide kernels.qam_demap kernels.qam_map "
    "kernels.qam_modulate kernels.random_labels",
    "link.allocation": "allocate",
    "link.channels": "ChannelDraw draw_channel",
    "link.results": "AllocationResult RunResult TransferResult internal.MobilePlan internal.MobileResult "
    "internal.RateBreakdown internal.SubchannelPlan internal.SubchannelResult",
    "link.runs": "run",
    "link.transfer": "transfer",
    "plan.planning": "Allocation",
    "report.html.pages": "plots.write_report",
    "report.plots.beam": "plots.beam_pattern",
    "report.plots.budget": "plots.budget",
    "report.plots.constellation": "plots.constellation",
    "report.plots.losses": "plots.losses",
    "report.plots.power": "plots.allocation plots.channel_gains plots.power_flow",
    "report.plots.region": "plots.rate_energy",
    "report.plots.spectrum": "plots.spectrum",
    "report.plots.streams": "plots.goodput plots.snr plots.snr_gap",
    "report.plots.sweep": "plots.sweep",
    "report.plots.timeline": "plots.timeline",
    "scenario.curves": "Scenario.rectenna.curves=CarrierCurve",
    "scenario.impairments": "Scenario.impairments=Impairments",
    "scenario.loading": "load_scenario",
    "scenario.profiles": "Scenario.channel.profile=Profile",
    "scenario.rectenna": "Scenario.rectenna=RectennaSettings",
    "scenario.response.record": "Scenario.channel.response=Response "
    "Scenario.channel.response.read_with=Reading",
    "scenario.scenario": "Scenario",
    "scenario.sections": "Scenario.base_station=BaseStation Scenario.channel=Channel Scenario.mobile=Mobile "
    "Scenario.rate=Rate Scenario.run=Run Scenario.storage=Storage Scenario.tones=Tones",
    "scenario.waveform": "Scenario.waveform=Waveform",
    "sdr.emulating": "emulate",
    "sdr.exporting": "export",
    "sdr.receiving": "receive",
    "sdr.results": "EmulateResult ExportResult ReceiveResult",
    "study.budget": "BudgetResult budget",
    "study.harvesting": "HarvestResult design_tones harvest",
    "study.paper.reproduction": "PaperResult reproduce_paper",
    "study.rate_energy": "rate_energy",
    "study.sweep.results": "SweepResult",
    "study.sweeps": "sweep",
    "study.timeline.results": "TimelineResult",
    "study.timeline.running": "timeline",
    # These are not public, but a policy may well import them from their packages.
    "channel.channel": "internal.Channel internal.at_draw internal.draw_channel internal.draw_gains",
    "channel.layout": "internal.equal_frames internal.frame_layout",
    "control.harvest": "internal.HarvestCurve",
    "control.least_power": "internal.least_power_w",
    "control.outcome": "internal.Allocations internal.evaluate",
    "control.policies": "internal.is_provably_optimal internal.solve",
    "control.problem": "internal.Problem",
}
# Where release 0.2.0 differed from that.
_MODULES_0_2_0 = {
    "dsp.grid": "kernels.BinSet",
    "dsp.noise": "kernels.NoiseSource",
    "dsp.ofdm": "kernels.ofdm_demodulate=demodulate kernels.ofdm_modulate=modulate",
    "dsp.qam": "kernels.bit_errors kernels.qam_decide=decide kernels.qam_modulate=modulate "
    "kernels.random_labels",
    "study.paper": "PaperResult reproduce_paper",
    "study.rows": "SweepResult",
}

# The public functions that were behind a decorator.
_DECORATED = {"0.3.0": ("emulate", "export", "receive"), "0.2.0": ()}

# The fields that scenarios and allocations have gained since release 0.2.0. Add every new one here. They
# count only where they differ from their defaults, so a new key does not stop a resume.
_LATER_FIELDS = {
    "Scenario": "replaced storage",
    "Scenario.base_station": "positions_m facing_deg",
    "Scenario.mobile": "positions_m roles always_on cancellation weights transmit_power_w speed_m_per_s",
    "Scenario.channel": "path_loss_exponent reference_distance_m shadowing_db k_factor k_factor_db "
    "owners scatterers snapshots snapshot_s",
    "Scenario.channel.response": "follows may_be_s_matrix",
    "Scenario.rectenna": "curves",
    "Scenario.impairments": "auto_headroom",
    "Allocation": "owners subchannels beams tone_share tone_power_w",
}


def is_ours(definition: Any) -> bool:
    """Return whether a class or function is defined in this package."""
    return str(definition.__module__).partition(".")[0] == "swipt_phy"


def public_name(definition: Any) -> str:
    """Return the name by which users reach one of our classes or functions.

    That is "Allocation" or "plots.sweep", and for the class of a scenario's section its key,
    "Scenario.mobile". Whatever is not public is "internal." and its own name.
    """
    name = definition.__qualname__
    for module_name, prefix in _NAMESPACES.items():
        # A module that is not loaded yet has given the user nothing.
        if getattr(sys.modules.get(module_name), name, None) is definition:
            return f"{prefix}{name}"
    return _section_names().get(definition, f"internal.{name}")


def released_spelling(definition: Any, release: str) -> tuple[str, str]:
    """Return the module and the name that a release wrote for one of our classes or functions."""
    unmoved = (definition.__module__, definition.__qualname__)
    return _spellings(release).get(public_name(definition), unmoved)


def was_decorated(definition: Any, release: str) -> bool:
    """Return whether a release had a decorator on a function. An internal one is taken to be unchanged."""
    name = public_name(definition)
    if name.startswith("internal."):
        return hasattr(definition, "__wrapped__")
    return name in _DECORATED[release]


def without_later_fields(instance: Any) -> Any:
    """Return an object as release 0.2.0 would have held it, as far as its later fields are unused."""
    kind = type(instance)
    if not (is_ours(kind) and public_name(kind) in _LATER_FIELDS):
        return instance
    released = copy.copy(instance)
    for field in _LATER_FIELDS[public_name(kind)].split():
        default = None
        if isinstance(instance, Settings):
            default = kind.model_fields[field].get_default(call_default_factory=True)
        value = vars(instance)[field]
        if type(value) is type(default) and value == default:
            del vars(released)[field]
    return released


@functools.cache
def _spellings(release: str) -> dict[str, tuple[str, str]]:
    tables = [_MODULES_0_3_0, _MODULES_0_2_0] if release == "0.2.0" else [_MODULES_0_3_0]
    spellings = {}
    for table in tables:
        for module, entries in table.items():
            for entry in entries.split():
                name, _, old_name = entry.partition("=")
                last_word = name.rpartition(".")[2]
                spellings[name] = (f"swipt_phy.{module}", old_name or last_word)
    return spellings


@functools.cache
def _section_names() -> dict[type, str]:
    return dict(_sections_in(Scenario, "Scenario"))


def _sections_in(annotation: Any, key: str) -> Iterator[tuple[type, str]]:
    """Yield each class of settings in a field's type, and those of its own fields, with their keys."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation, key
        for name, field in annotation.model_fields.items():
            yield from _sections_in(field.annotation, f"{key}.{name}")
    for argument in get_args(annotation):
        yield from _sections_in(argument, key)
