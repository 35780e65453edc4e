"""Read the log of a library that logs a failure and carries on."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logged_by(library: str, *, silence: bool = False) -> Iterator[list[str]]:
    """Collect the messages of the library's logger. With `silence`, they reach no handler."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return not silence

    logger = logging.getLogger(library)
    logger.addFilter(keep)
    try:
        yield messages
    finally:
        logger.removeFilter(keep)
