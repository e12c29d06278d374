"""The reference lists what the code has, and nothing else."""

import dataclasses
import re
import tomllib
import typing

import pytest
import typer

import swipt_phy as sp
from swipt_phy.base.records import Record
from swipt_phy.cli.app import app
from swipt_phy.inputs import Settings, bundled_names
from swipt_phy.radios.profile import Radio
from swipt_phy.scenario.profiles import Profile
from swipt_phy.scenario.waveform import load_waveform
from tests.manual.pages import REFERENCE, prose, rows, spans

SWIPT = typer.main.get_command(app)
TABLES = [name for name, value in sp.load_scenario() if isinstance(value, Settings) and name != "waveform"]


def first_cells(page, column, heading=None):
    """Return the names in the tables' first column. A name that stands twice is returned twice."""
    found = rows(REFERENCE / page, column)
    return sorted(name for under, cells in found if heading in (None, under) for name in spans(cells[0]))


def key_rows(heading):
    return [cells for under, cells in rows(REFERENCE / "scenario.md", "key") if under == heading]


def toml_value(written):
    return tomllib.loads(f"value = {written}")["value"]


def keys_of(preset, table):
    """Return a preset's values; at the top level, as a file would name the waveform."""
    keys = sp.load_scenario(preset).to_dict()
    if table:
        return keys[table]
    return {key: keys.get(key, []) for key in sp.Scenario.model_fields if key not in TABLES}


def stated_defaults(cells, preset):
    """Read "`1`", "`1`, `2`" for a row of two keys, or "`10`; multi `20`" for the presets with that word."""
    usual, *others = cells[1].split(";")
    chosen = next((other for other in others if other.split()[0] in preset.split("-")), usual)
    keys, values = spans(cells[0]), [toml_value(span) for span in spans(chosen)] or [None]
    for key, value in zip(keys, values * len(keys) if len(values) == 1 else values, strict=True):
        if key.endswith("_dbm"):
            key, value = key[:-3] + "w", value and pytest.approx(10 ** (value / 10 - 3))
        yield key, value


@pytest.mark.parametrize("table", ["", *TABLES])
def test_scenario_keys_and_their_defaults(table):
    # These three keys are what a preset sets, so only the first preset has their defaults.
    for preset in sp.PRESETS if table else sp.PRESETS[:1]:
        found = key_rows(f"`[{table}]`" if table else "Top level")
        stated = [pair for cells in found for pair in stated_defaults(cells, preset)]
        assert dict(stated) == keys_of(preset, table), preset
        assert len(stated) == len(dict(stated))


def test_scenario_tables():
    headings = {heading for heading, _ in rows(REFERENCE / "scenario.md", "key")}
    assert headings == {"Top level", *(f"`[{table}]`" for table in (*TABLES, "channel.profile", "waveform"))}
    assert first_cells("scenario.md", "key", "`[channel.profile]`") == sorted(Profile.model_fields)


def test_every_choice_of_a_key_is_named():
    def choices(annotation):
        if typing.get_origin(annotation) is typing.Literal:
            return {value for value in typing.get_args(annotation) if isinstance(value, str)}
        return set().union(*map(choices, typing.get_args(annotation)))

    scenario, page = sp.load_scenario(), REFERENCE / "scenario.md"
    for table in ["", *TABLES]:
        fields = type(getattr(scenario, table) if table else scenario).model_fields
        for cells in key_rows(f"`[{table}]`" if table else "Top level"):
            key = spans(cells[0])[0]
            # The guide has the table of profiles.
            where = prose(page.parents[1] / "guide" / "own-link.md") if key == "profile" else ""
            named = set(re.findall(r"[\w-]+", " ".join(spans(" ".join(cells) + where))))
            assert key not in fields or choices(fields[key].annotation) <= named, key


def test_waveforms():
    names = ("default", "narrow", "dense")
    assert sorted(names) == sorted(bundled_names("waveforms"))
    for column, name in enumerate(names, start=1):
        stated = {spans(row[0])[0]: toml_value(spans(row[column])[0]) for row in key_rows("`[waveform]`")}
        assert stated == load_waveform(name).model_dump(exclude={"format", "description"})


def test_radio_profiles():
    assert first_cells("files.md", "name") == sorted(bundled_names("hw_configs"))
    assert first_cells("files.md", "key") == sorted(Radio.model_fields)


def test_commands():
    assert [usage.split()[1] for usage in first_cells("commands.md", "command")] == sorted(SWIPT.commands)


def test_each_commands_options():
    def commands(heading, cells):
        if heading != "Shared options":
            return spans(heading)
        listed = cells[2].removeprefix("all but ").split(", ")
        return SWIPT.commands.keys() - listed if cells[2].startswith("all but ") else listed

    def options(command):
        return [flag for each in command.params for flag in each.opts if flag.startswith("-")]

    page = REFERENCE / "commands.md"
    stated = [
        (command, usage.split()[0])
        for heading, cells in rows(page, "option")
        for command in commands(heading, cells)
        for usage in spans(cells[0])
    ]
    real = [(name, flag) for name, command in SWIPT.commands.items() for flag in options(command)]
    assert sorted(stated) == sorted(real)
    assert {f"swipt {flag}" for flag in options(SWIPT)} <= set(spans(prose(page)))


@pytest.mark.parametrize(
    ("heading", "module"), [("Library", sp), ("Plots", sp.plots), ("Kernels", sp.kernels)]
)
def test_public_names(heading, module):
    assert first_cells("python.md", "name", heading) == sorted(module.__all__)


def field_names(kind):
    """Return the public fields of a result and of the rows that it holds."""
    if not (isinstance(kind, type) and issubclass(kind, Record)):
        return set().union(*map(field_names, typing.get_args(kind)))
    hints = typing.get_type_hints(kind)
    names = {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    return names.union(*(field_names(hints[name]) for name in names))


RESULTS = {name: getattr(sp, name) for name in sp.__all__ if name.endswith("Result")}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_field_is_named(name):
    code = " ".join(span for page in REFERENCE.glob("*.md") for span in spans(prose(page)))
    missing = field_names(RESULTS[name]) - set(re.findall(r"\w+", code))
    assert not missing, f"No page of the reference names {sorted(missing)}."


def test_the_fields_in_tables_exist():
    page = REFERENCE / "results.md"
    columns = (
        "field",
        "`subchannels[]`",
        "`subchannels[]`, a row per stream",
        "`mobiles[]`",
    )
    kinds = {"`allocate`": sp.AllocationResult, "`run`": sp.RunResult}
    for column in columns:
        found = list(rows(page, column))
        assert found, column
        for heading, cells in found:
            assert set(spans(cells[0])) <= field_names(kinds[heading])
