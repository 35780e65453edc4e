"""Batches on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from trialswitch.errors import describe, refusal
from trialswitch.simulation.replicates import Batch, Outcome, result_versions, run_batch

_CONNECT_SECONDS = 15


def on_cluster(batches: Sequence[Batch], address: str) -> Iterator[Outcome]:
    """Outcomes as they finish. Dask gives a lost worker's batches to another, and a batch always gives one answer."""
    try:
        import distributed
    except ImportError:
        raise refusal(
            "SYSTEM", "--scheduler", "Dask is not installed. Install trialswitch with its `dask` extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise refusal(
            "ARGUMENT", "--scheduler", f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    versions = [result_versions(batch.analyses.methods) for batch in batches]
    with client:
        try:
            futures = distributed.as_completed(
                client.map(_run_checked, batches, versions, pure=False), loop=client.loop
            )
            for future in futures:
                yield future.result()
                future.release()
        except Exception as error:
            message = (
                f"The cluster failed ({describe(error)}). Finished batches are kept: run the same command to resume."
            )
            raise refusal("SYSTEM", "--scheduler", message) from error


def _run_checked(batch: Batch, versions: dict[str, str]) -> Outcome:
    own = result_versions(batch.analyses.methods)
    if own != versions:
        raise RuntimeError(f"a worker has {own}, and this machine {versions}")
    return run_batch(batch)
