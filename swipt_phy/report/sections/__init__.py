"""What is said of each kind of result. The module of each kind ends with its list, `SECTIONS`.

To add a section, write a function that yields blocks of a result, and enter it in that list.
"""

import importlib
from collections.abc import Sequence

from swipt_phy.report.blocks import Section

# By name, so that a command imports neither the sections nor the results of the others.
_MODULE_OF_RESULT = {
    "AllocationResult": "allocation",
    "RunResult": "run",
    "BudgetResult": "budget",
    "SweepResult": "sweep",
    "PaperResult": "paper",
    "TimelineResult": "timeline",
    "ExportResult": "export",
    "EmulateResult": "emulation",
    "ReceiveResult": "reception",
}


def sections_of(result: object) -> Sequence[Section]:
    """Return the sections of a result's class, or of its nearest base. A list of runs is a validation."""
    if isinstance(result, Sequence):
        module = "validation"
    else:
        class_names = [kind.__name__ for kind in type(result).__mro__]
        module = next(_MODULE_OF_RESULT[name] for name in class_names if name in _MODULE_OF_RESULT)
    sections: Sequence[Section] = importlib.import_module(f"{__name__}.{module}").SECTIONS
    return sections
