"""What a program may rely on, a line for each fact, as the installed `swipt_phy` has it.

At a release, `python tests/stored/promises.py` stores them in a new folder beside this file.
"""

import dataclasses
import inspect
import json
import typing
from pathlib import Path

import pydantic
import typer

import swipt_phy as sp
from swipt_phy.cli.app import app

# Seeds and draws, of which the later ones lie in other batches of the random stream.
DRAWS = [(0, 0), (0, 1), (7, 818), (7, 820), (2**40, 5000)]
CHANNELS = [
    ("single-downlink-variable", {}),
    ("multi-downlink-fixed", {}),
    ("single-uplink-fixed", {}),
    ("multi-uplink-variable", {}),
    ("single-uplink-variable", {"policy": "td-ipt"}),
    ("multi-downlink-variable", {"channel.subchannels": 3, "channel.fading_variance": 1}),
]


def facts():
    """Return the facts. Those with " needs " are duties of the caller; all others are offers."""
    found = {f"preset {index} is {name}" for index, name in enumerate(sp.PRESETS)}
    found |= {f"InputError is a {kind.__name__}" for kind in sp.InputError.__mro__[1:]}
    for module in (sp, sp.plots, sp.kernels):
        for name in module.__all__:
            found.update(_public(f"{module.__name__}.{name}", getattr(module, name)))
    found.update(_command("swipt", typer.main.get_command(app)))
    defaults = {preset: set(_values(sp.load_scenario(preset).to_dict())) for preset in sp.PRESETS}
    shared = set.intersection(*defaults.values())
    found |= {f"scenario {value}" for value in shared}
    return found | {f"scenario {name} {value}" for name in defaults for value in defaults[name] - shared}


def gains(preset, overrides, seed):
    subchannels = sp.allocate(sp.load_scenario(preset, overrides, seed)).subchannels
    return [gain for part in subchannels for gain in (part.downlink_gain, part.uplink_gain) if gain]


def _public(path, value):
    yield f"{path} exists"
    if inspect.isclass(value) and not issubclass(value, Exception):
        yield from _members(path, value)
        yield from _fields(path, value)
        # Results are made by the library alone, and a scenario's arguments are its keys.
        if not path.endswith(("Result", "Scenario")):
            yield from _arguments(path, value)
    elif inspect.isfunction(value):
        yield from _arguments(path, value)


def _arguments(path, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for index, parameter in enumerate(parameters):
        yield f"{path} takes {parameter.name}"
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path} takes {parameter.name} in place {index}"
        if parameter.default is not parameter.empty:
            yield f"{path} defaults {parameter.name} to {parameter.default!r}"
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{path} needs {parameter.name}"


def _members(path, kind):
    for name in set(dir(kind)) - set(dir(pydantic.BaseModel)):
        if not name.startswith("_"):
            yield f"{path}.{name} exists"
            if inspect.isroutine(member := getattr(kind, name)):
                yield from _arguments(f"{path}.{name}", member)


def _fields(path, kind):
    """Follow a type into its records, lists and unions."""
    if dataclasses.is_dataclass(kind):
        yield from _members(path, kind)
        types = typing.get_type_hints(kind)
        for field in dataclasses.fields(kind):
            if not field.name.startswith("_"):
                yield f"{path}.{field.name} exists"
                if hasattr(kind, "to_dict") and field.metadata.get("stored", True):
                    yield f"{path}.{field.name} is in the JSON"
                if types[field.name] is not sp.Scenario:
                    yield from _fields(f"{path}.{field.name}", types[field.name])
    elif typing.get_origin(kind) is typing.Literal:
        yield from (f"{path} may be {choice!r}" for choice in typing.get_args(kind))
    elif typing.get_origin(kind):
        for inner in typing.get_args(kind):
            yield from _fields(path, inner)
    elif inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path}.{name} exists"
            yield from _fields(f"{path}.{name}", field.annotation)


def _command(path, command):
    yield f"{path} exists"
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        names = [f"argument {arguments.index(parameter)}"] if parameter in arguments else parameter.opts
        for name in [*names, *parameter.secondary_opts]:
            yield f"{path} takes {name}" + (" as a switch" if getattr(parameter, "is_flag", False) else "")
            if parameter.multiple:
                yield f"{path} takes {name} many times"
            if parameter.required:
                yield f"{path} needs {name}"
            elif parameter.default is not None:
                yield f"{path} defaults {name} to {parameter.default}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", inner)


def _values(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _values(value, f"{prefix}{key}.")
        else:
            yield f"defaults {prefix}{key} to {_rounded(value)}"


def _rounded(value):
    """Keep the last digits of a computed default from depending on the machine."""
    return json.dumps(json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.12g}")))


def store(folder):
    folder.mkdir()
    (folder / "facts.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts())))
    cases = [
        (preset, keys | {"channel.draw": draw}, seed) for preset, keys in CHANNELS for seed, draw in DRAWS
    ]
    (folder / "gains.jsonl").write_text("".join(json.dumps([*case, gains(*case)]) + "\n" for case in cases))


if __name__ == "__main__":
    store(Path(__file__).with_name(f"release-{sp.__version__}"))
