"""The command line: a thin layer over the Python API."""

import atexit
import gc
import os
import sys

from trialswitch.cli.commands import app
from trialswitch.cli.terminal import say
from trialswitch.errors import InputError, TrialswitchError


def main() -> None:
    """Run the command line. Exit with 2 for unusable input, and with 1 for any other error raised on purpose."""
    # The matrices are small: threads in the linear algebra library would only slow them, and could change last digits.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Loading the libraries makes many objects that all stay, and searching them for garbage is slow.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="trialswitch")
    except TrialswitchError as error:
        say(error, err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
