"""The commands init and list."""

from pathlib import Path
from typing import Annotated

import typer

from swipt_phy.cli.options import JsonOption, print_json, scenario_from


def init(
    preset: Annotated[
        str, typer.Argument(metavar="[PRESET]", help="A preset from `swipt list`.")
    ] = "single-downlink-variable",
    out: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Write it to this file, not to the screen.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Print a commented scenario to start from."""
    from swipt_phy.inputs import write_atomically
    from swipt_phy.scenario import template

    text = template(scenario_from(preset, None, None))
    if out is None:
        print(text, end="")
    else:
        write_atomically(out, text.encode(), force=force)


def list_names(as_json: JsonOption = False) -> None:
    """Show the presets, waveforms and radios."""
    from swipt_phy.inputs import bundled_names
    from swipt_phy.radios import load_radio
    from swipt_phy.report.blocks import Table
    from swipt_phy.report.terminal import print_blocks
    from swipt_phy.scenario import PRESETS
    from swipt_phy.scenario.waveform import load_waveform

    waveforms = bundled_names("waveforms")
    radios = bundled_names("hw_configs")
    if as_json:
        print_json({"format": 1, "presets": PRESETS, "waveforms": waveforms, "radios": radios})
        return
    waveform_rows = [[name, load_waveform(name).description] for name in waveforms]
    radio_rows = [[name, load_radio(name).description] for name in radios]
    print_blocks(
        [
            Table("Presets", ["preset"], [[name] for name in PRESETS]),
            Table("Waveforms", ["waveform", ""], waveform_rows, n_text_columns=2),
            Table("Radios", ["radio", ""], radio_rows, n_text_columns=2),
        ]
    )
