"""Sample-level simulation of simultaneous wireless information and power transfer.

The names here, and those of `swipt_phy.plots` and `swipt_phy.kernels`, are the public API. They load
on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swipt_phy.base.errors import InputError as InputError
    from swipt_phy.link.allocation import allocate as allocate
    from swipt_phy.link.channels import ChannelDraw as ChannelDraw
    from swipt_phy.link.channels import draw_channel as draw_channel
    from swipt_phy.link.power_map import power_map as power_map
    from swipt_phy.link.results import AllocationResult as AllocationResult
    from swipt_phy.link.results import RunResult as RunResult
    from swipt_phy.link.results import TransferResult as TransferResult
    from swipt_phy.link.runs import run as run
    from swipt_phy.link.transfer import transfer as transfer
    from swipt_phy.plan.allocation import Allocation as Allocation
    from swipt_phy.scenario import PRESETS as PRESETS
    from swipt_phy.scenario import Scenario as Scenario
    from swipt_phy.scenario import load_scenario as load_scenario
    from swipt_phy.sdr.emulate.emulating import emulate as emulate
    from swipt_phy.sdr.emulate.emulator import Emulator as Emulator
    from swipt_phy.sdr.export.exporting import export as export
    from swipt_phy.sdr.receive.receiving import receive as receive
    from swipt_phy.sdr.results import EmulateResult as EmulateResult
    from swipt_phy.sdr.results import ExportResult as ExportResult
    from swipt_phy.sdr.results import ReceiveResult as ReceiveResult
    from swipt_phy.study.budget import BudgetResult as BudgetResult
    from swipt_phy.study.budget import budget as budget
    from swipt_phy.study.harvest import HarvestResult as HarvestResult
    from swipt_phy.study.harvest import design_tones as design_tones
    from swipt_phy.study.harvest import harvest as harvest
    from swipt_phy.study.paper.reproduction import PaperResult as PaperResult
    from swipt_phy.study.paper.reproduction import reproduce_paper as reproduce_paper
    from swipt_phy.study.rate_energy import rate_energy as rate_energy
    from swipt_phy.study.sweep.results import SweepResult as SweepResult
    from swipt_phy.study.sweep.sweeping import sweep as sweep
    from swipt_phy.study.timeline.results import TimelineResult as TimelineResult
    from swipt_phy.study.timeline.running import timeline as timeline

__version__ = "0.3.0"

_HOMES = {
    "base.errors": ("InputError",),
    "scenario": ("PRESETS", "Scenario", "load_scenario"),
    "plan.allocation": ("Allocation",),
    "link.channels": ("ChannelDraw", "draw_channel"),
    "link.allocation": ("allocate",),
    "link.power_map": ("power_map",),
    "link.runs": ("run",),
    "link.transfer": ("transfer",),
    "link.results": ("AllocationResult", "RunResult", "TransferResult"),
    "sdr.results": ("EmulateResult", "ExportResult", "ReceiveResult"),
    "sdr.export.exporting": ("export",),
    "sdr.emulate.emulating": ("emulate",),
    "sdr.emulate.emulator": ("Emulator",),
    "sdr.receive.receiving": ("receive",),
    "study.sweep.results": ("SweepResult",),
    "study.sweep.sweeping": ("sweep",),
    "study.paper.reproduction": ("PaperResult", "reproduce_paper"),
    "study.rate_energy": ("rate_energy",),
    "study.harvest": ("HarvestResult", "design_tones", "harvest"),
    "study.budget": ("BudgetResult", "budget"),
    "study.timeline.results": ("TimelineResult",),
    "study.timeline.running": ("timeline",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name in ("kernels", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
