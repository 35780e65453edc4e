"""Run batches on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from trialswitch.errors import describe, refusal
from trialswitch.messages import Message
from trialswitch.simulation.replicates import Batch, Outcome, result_versions, run_batch

_CONNECT_SECONDS = 15


def on_cluster(batches: Sequence[Batch], address: str) -> Iterator[Outcome]:
    """Yield the outcomes as they finish. Dask runs a lost worker's batches again, with the same results."""
    try:
        import distributed
    except ImportError:
        message = Message("Dask is not installed.", advice='Install it with: pip install "trialswitch[dask]"')
        raise refusal("SYSTEM", "--scheduler", message) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        message = Message(f"No Dask scheduler answers at {address} ({error}).", advice="Check the address.")
        raise refusal("ARGUMENT", "--scheduler", message) from None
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
            advice = "The finished batches are kept. Run the same command to resume."
            message = Message(f"The cluster failed ({describe(error)}).", advice=advice)
            raise refusal("SYSTEM", "--scheduler", message) from error


def _run_checked(batch: Batch, versions: dict[str, str]) -> Outcome:
    own = result_versions(batch.analyses.methods)
    if own != versions:
        raise RuntimeError(f"a worker has the versions {own}, but this machine has {versions}")
    return run_batch(batch)
