"""Reports on a terminal: 80 columns unless a table's numbers need more, and nothing that needs colour."""

from collections.abc import Iterable, Iterator

import rich.box
import rich.table
from rich.console import Console

from swipt_phy.report.blocks import Block, Bullets, Section, ShellCommands, SideBySide, Table, filled_sections
from swipt_phy.report.sections import sections_of

_WIDTH = 80
_WIDE_TABLE_WIDTH = 100
_RULE_UNDER_HEAD = rich.box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_TextBlock = str | Table | Bullets | ShellCommands


def print_result(result: object, sections: Iterable[Section] | None = None) -> None:
    """Print a result's report; by default, the sections of its kind."""
    if sections is None:
        sections = sections_of(result)
    print_blocks(block for _, blocks in filled_sections(sections, result, "terminal") for block in blocks)


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print the text blocks, with a blank line between them."""
    console = _console(_WIDTH)
    for index, block in enumerate(_text_blocks(blocks)):
        if index > 0:
            console.print()
        match block:
            case str():
                console.print(block)
            case Table():
                _print_table(block)
            case Bullets():
                console.print("\n".join(f"- {item}" for item in block.items))
            case ShellCommands():
                console.print(block.lead)
                for line in block.lines:
                    console.print(f"  {line}", soft_wrap=True)
                for note in block.notes:
                    console.print(note)


def _text_blocks(blocks: Iterable[Block]) -> Iterator[_TextBlock]:
    for block in blocks:
        if isinstance(block, SideBySide):
            for column in block.columns:
                yield from _text_blocks(column if isinstance(column, list) else [column])
        elif isinstance(block, _TextBlock):
            yield block


def _print_table(table: Table) -> None:
    grid = rich.table.Table(box=_RULE_UNDER_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    grid.leading = 1 if table.is_spaced else 0
    for index, heading in enumerate(table.headings):
        grid.add_column(heading, justify="left" if index < table.n_text_columns else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*row)
    # Sentences can wrap, but a number that is folded reads as two. So a table takes more columns if its
    # least width, or its width with nothing wrapped, needs them and fits in them.
    widths = _console(_WIDE_TABLE_WIDTH).measure(grid)
    is_wide = any(_WIDTH < width < _WIDE_TABLE_WIDTH for width in widths)
    _console(_WIDE_TABLE_WIDTH if is_wide else _WIDTH).print(grid)


def _console(width: int) -> Console:
    """Return a console that prints users' text as it is."""
    return Console(width=width, markup=False, emoji=False, highlight=False)
