"""Run independent tasks on this machine's cores, and report their progress."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from trialswitch.errors import refusal
from trialswitch.messages import Message

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[str, int, int], None]
"""A function that is called with the name of the current task, the number of steps done, and their total."""

# Starting workers takes about a second, so shorter work is done in this process.
_WORTH_WORKERS_SECONDS = 3.0


def no_progress(what: str, done: int, total: int) -> None:
    """Ignore a progress report. This is the default `progress` function."""


def require_jobs(jobs: int) -> None:
    """Raise InputError unless `jobs` is a valid number of worker processes."""
    if not 1 <= jobs <= 1024:
        raise refusal(
            "ARGUMENT",
            "--jobs",
            Message(f"The number of worker processes cannot be {jobs}.", advice="Give a number from 1 to 1024."),
        )


def map_tasks(work: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int) -> Iterator[Outcome]:
    """Apply `work` to each task, in parallel if that saves time, and yield the outcomes in the order of `tasks`.

    The first task runs in this process, so that the kernels are compiled before any worker needs them.
    """
    for done, task in enumerate(tasks, 1):
        began = time.perf_counter()
        outcome = work(task)
        seconds_left = (time.perf_counter() - began) * (len(tasks) - done)
        yield outcome
        if jobs > 1 and seconds_left > _WORTH_WORKERS_SECONDS:
            yield from on_workers(work, tasks[done:], jobs)
            return


def on_workers(work: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int) -> Iterator[Outcome]:
    """Apply `work` to each task in worker processes, and yield the outcomes in the order of `tasks`."""
    import joblib

    class Backend(joblib.parallel.LokyBackend):  # type: ignore[misc]
        def configure(self, *arguments: Any, **options: Any) -> Any:
            return super().configure(*arguments, **options, initializer=_end_with, initargs=(os.getpid(),))

    backend = Backend(inner_max_num_threads=1)
    workers = joblib.Parallel(min(jobs, len(tasks)), backend=backend, return_as="generator", max_nbytes=None)
    yield from workers(joblib.delayed(work)(task) for task in tasks)


def _end_with(parent: int) -> None:
    """Make this worker exit when its parent does, because a parent that is killed cannot stop its workers."""

    def watch() -> None:
        if sys.platform == "win32":
            import _winapi

            with suppress(OSError):
                _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
