"""Write swipt_phy/compute/usual_kernels.json: the kernels that a first link calls, in the order of use.

Run it after a kernel or its arguments have changed. With --print it prints the list and writes nothing.
"""

import json
import sys
from pathlib import Path

from numba import types

import swipt_phy as sp
from swipt_phy.compute import ahead, compiler

GROUPS = {
    "ideal hardware": sp.PRESETS,
    "hardware impairments": [Path(__file__).parents[1] / "examples" / "real_parts.toml"],
}


def described(kind):
    """Return the list's spelling of a numba type, which `ahead._example` reads back."""
    if isinstance(kind, types.BaseNamedTuple):
        return [ahead.name_of(kind.instance_class), *map(described, kind)]
    if isinstance(kind, types.BaseTuple):
        return ["tuple", *map(described, kind)]
    if isinstance(kind, types.PyArray):
        return "array.array"
    if isinstance(kind, types.Array) and kind.layout == "C" and kind.mutable:
        return described(kind.dtype) + "[]" * kind.ndim
    if isinstance(kind, types.Number | types.Boolean):
        return kind.name
    raise TypeError(f"the list has no name for {kind}")


def usual_kernels():
    """A kernel's `compile` is called once for each signature, whether or not the cache has it."""
    groups = {}
    original = compiler.Kernel.compile

    def record(kernel, signature):
        groups[name].append([ahead.name_of(kernel), list(map(described, signature))])
        return original(kernel, signature)

    compiler.Kernel.compile = record
    ahead._after = lambda _name: ([], [])  # what is compiled ahead would go unrecorded
    for name, scenarios in GROUPS.items():
        groups[name] = []
        for scenario in scenarios:
            sp.run(scenario)
    return groups


if __name__ == "__main__":
    lines = {name: ",\n  ".join(map(json.dumps, group)) for name, group in usual_kernels().items()}
    text = "{\n" + ",\n".join(f' "{name}": [\n  {group}\n ]' for name, group in lines.items()) + "\n}\n"
    if "--print" in sys.argv:
        sys.stdout.write(text)
    else:
        ahead.LIST.write_text(text, encoding="utf-8")
