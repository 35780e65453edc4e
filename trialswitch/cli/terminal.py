"""What the user sees while and after a command works."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from trialswitch.parallel import Progress, no_progress


def say(message: object, *, err: bool = False) -> None:
    """Print, with control characters from the data spelt out so that they cannot act on the terminal."""
    text = "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in str(message))
    print(text, file=sys.stderr if err else sys.stdout)


def finish(problems: Iterable[str]) -> None:
    """Exit with 1 if the work found anything wrong."""
    if problems := list(problems):
        say("\n".join(problems), err=True)
        sys.exit(1)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Show progress bars on a terminal, and nothing in a batch log."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(what: str, done: int, total: int) -> None:
            if what not in tasks:
                tasks[what] = bars.add_task(what)
            bars.update(tasks[what], completed=done, total=total)
            if done == total:
                bars.remove_task(tasks.pop(what))

        yield show
