"""The one reader of users' settings and tables, and safe writing of output files."""

from swipt_phy.inputs.output import check_free, check_room, output_folder, write_atomically
from swipt_phy.inputs.paths import bundled_names, find_file, resolve_path
from swipt_phy.inputs.settings import Settings
from swipt_phy.inputs.table import read_labelled_table
from swipt_phy.inputs.text import decode_text, open_file, read_text
from swipt_phy.inputs.toml import parse_value, read_toml
from swipt_phy.inputs.words import StrPath, dotted_key, nearest, normal_key, parse_number, shown

__all__ = [
    "Settings",
    "StrPath",
    "bundled_names",
    "check_free",
    "check_room",
    "decode_text",
    "dotted_key",
    "find_file",
    "nearest",
    "normal_key",
    "open_file",
    "output_folder",
    "parse_number",
    "parse_value",
    "read_labelled_table",
    "read_text",
    "read_toml",
    "resolve_path",
    "shown",
    "write_atomically",
]
