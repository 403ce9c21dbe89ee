"""The Dask cluster behind --scheduler, or processes on this machine in its place."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from balcore.errors import BalcoreError, UsageError
from balcore.io.reader import Item
from balcore.run.job import Job
from balcore.run.processes import processes
from balcore.run.workers import Workers

_CONNECT_SECONDS = 30


@contextmanager
def survey_workers(
    address: str | None, threads: int, job: Job, items: Sequence[Item]
) -> Iterator[Workers]:
    """The cluster's if there is one. Otherwise processes, or threads if the items are few."""
    with cluster(address) if address else processes(threads, job, items) as executor:
        yield Workers(threads, executor)


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise UsageError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BalcoreError(f"{address}: no Dask scheduler answers there ({error})") from error
    with client:
        if not client.nthreads():
            print(f"balcore: waiting for workers to join {address}", file=sys.stderr)
        try:
            yield client.get_executor(pure=False)
        except (KilledWorker, CancelledError, OSError) as error:
            raise BalcoreError(
                f"{address}: the cluster failed ({error!r}); find can go on with --resume"
            ) from error
