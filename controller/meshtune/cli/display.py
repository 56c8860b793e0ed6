"""What commands print. Results go to `stdout`; progress and warnings go to `stderr`."""

import io
import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from meshtune.formats.text import printable

if TYPE_CHECKING:
    from meshtune.planning.plan import Plan

# Markup and emoji codes are off, so that a node called "[red]" stays text. Style with rich.text.Text.
stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)
if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="backslashreplace")  # for a name that the terminal's encoding lacks


def print_json(document: Any) -> None:
    sys.stdout.write(json.dumps(document, indent=2, allow_nan=False) + "\n")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        stderr.print(f"note: {printable(note)}", style="yellow", soft_wrap=True)


def plain_table(*headings: str, left: int = 1, rows: Iterable[Iterable[str]] = ()) -> Table:
    """The first `left` columns hold text, and the rest numbers. Pass users' text through `printable`."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, heading in enumerate(headings):
        table.add_column(heading, justify="left" if at < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def print_comparison(before: "Plan", after: "Plan", titles: tuple[str, str] = ("Before", "After")) -> None:
    from meshtune.formats.plan_tables import comparison_rows

    stdout.print(plain_table("", *titles, "Gain", rows=comparison_rows(before, after)))
