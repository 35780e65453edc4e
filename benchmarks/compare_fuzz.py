"""Fuzz the readers of `compare` under a cap of 2 GB of memory and 10 CPU seconds for each file.

A damaged file must be refused or compared, and must agree with itself. Needs Unix.
Usage: python benchmarks/compare_fuzz.py [CPU SECONDS PER FORMAT] [MORE FILES TO START FROM...]
"""

import random
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import trialswitch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from printed_outputs import WRITERS, damaged, table, written


class TooSlow(BaseException):
    """No reader may catch this as an ordinary error."""


def stop(*_):
    raise TooSlow


def outcome(whole, path):
    signal.setitimer(signal.ITIMER_PROF, 10)
    try:
        trialswitch.compare(whole, path)
        kinds = {own.kind for own in trialswitch.compare(path, path).differences}
        return "compared" if kinds <= {"nothing compared"} else "failed"
    except trialswitch.InputError as error:
        return "failed" if isinstance(error.__cause__, MemoryError) else "refused"
    except (Exception, TooSlow):
        traceback.print_exc()
        return "failed"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(seconds, others):
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    signal.signal(signal.SIGPROF, stop)
    folder, failures = Path(tempfile.mkdtemp()), 0
    for form in WRITERS:
        wholes = [written(table(per_page=3, visits=1, picture=1), folder / f"whole.{form}")]
        wholes += [path for path in others if path.suffix == f".{form}"]
        counts, end = Counter(), time.process_time() + seconds
        while time.process_time() < end:
            draw, path = random.Random(counts.total()), folder / f"{counts.total()}.{form}"
            whole = draw.choice(wholes)
            path.write_bytes(damaged(whole.read_bytes(), draw))
            counts[result := outcome(whole, path)] += 1
            print(f"Failed: {path}") if result == "failed" else path.unlink()
        print(form, counts.total(), dict(counts), flush=True)
        failures += counts["failed"]
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if len(sys.argv) > 1 else 40, list(map(Path, sys.argv[2:]))))
