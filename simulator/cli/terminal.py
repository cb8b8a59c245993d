"""What commands print. Users' text is never read as markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table
from rich.text import Text


def say(text: str, style: str = "") -> None:
    Console(soft_wrap=True).print(Text(text, style))


def warn(text: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble(("Note: ", "yellow"), text))


def complain(text: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble(("Error: ", "bold red"), text))


def show_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print rows of text, the first `text_columns` to the left and the others to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if position < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)


def without_small_print(rows: Iterable[Sequence[str]]) -> list[list[str]]:
    """A report's rows would not fit with it, but for that which tells them apart."""
    return [
        [first.replace("\n", ", "), *(cell.partition("\n")[0] for cell in rest)]
        for first, *rest in rows
    ]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a function to tell it how much is done of how much."""
    console = Console(stderr=True)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
