"""Sample-level simulation of simultaneous wireless information and power transfer.

The names here, and those of `swipt_phy.plots` and `swipt_phy.kernels`, are the public API. They load
on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swipt_phy.errors import InputError as InputError
    from swipt_phy.link.allocation import allocate as allocate
    from swipt_phy.link.results import AllocationResult as AllocationResult
    from swipt_phy.link.results import RunResult as RunResult
    from swipt_phy.link.results import TransferResult as TransferResult
    from swipt_phy.link.runs import run as run
    from swipt_phy.link.transfer import transfer as transfer
    from swipt_phy.plan.planning import Allocation as Allocation
    from swipt_phy.scenario import PRESETS as PRESETS
    from swipt_phy.scenario import Scenario as Scenario
    from swipt_phy.scenario import load_scenario as load_scenario
    from swipt_phy.sdr import EmulateResult as EmulateResult
    from swipt_phy.sdr import ExportResult as ExportResult
    from swipt_phy.sdr import ReceiveResult as ReceiveResult
    from swipt_phy.sdr import emulate as emulate
    from swipt_phy.sdr import export as export
    from swipt_phy.sdr import receive as receive
    from swipt_phy.study.budget import BudgetResult as BudgetResult
    from swipt_phy.study.budget import budget as budget
    from swipt_phy.study.harvesting import HarvestResult as HarvestResult
    from swipt_phy.study.harvesting import design_tones as design_tones
    from swipt_phy.study.harvesting import harvest as harvest
    from swipt_phy.study.paper import PaperResult as PaperResult
    from swipt_phy.study.paper import reproduce_paper as reproduce_paper
    from swipt_phy.study.rows import SweepResult as SweepResult
    from swipt_phy.study.sweeps import sweep as sweep

__version__ = "0.2.0"

_HOMES = {
    "errors": ("InputError",),
    "scenario": ("PRESETS", "Scenario", "load_scenario"),
    "plan.planning": ("Allocation",),
    "link.allocation": ("allocate",),
    "link.runs": ("run",),
    "link.transfer": ("transfer",),
    "link.results": ("AllocationResult", "RunResult", "TransferResult"),
    "sdr": ("EmulateResult", "ExportResult", "ReceiveResult", "emulate", "export", "receive"),
    "study.rows": ("SweepResult",),
    "study.sweeps": ("sweep",),
    "study.paper": ("PaperResult", "reproduce_paper"),
    "study.harvesting": ("HarvestResult", "design_tones", "harvest"),
    "study.budget": ("BudgetResult", "budget"),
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
