"""Where a sweep's jobs run: in child processes, or on a Dask cluster. Both yield summaries as runs end."""

import logging
import queue
import threading
from collections.abc import Generator, Mapping
from typing import Any

from packemu.core.errors import RunError, ScenarioError
from packemu.core.processes import Child
from packemu.studies.store import RESUME
from packemu.studies.worker import Job, failure, run_job

Outcomes = Generator[tuple[str, dict[str, Any]], None, None]

SCHEDULER_TIMEOUT = 10.0
WORKERS_TIMEOUT = 120.0


def run_locally(jobs: Mapping[str, Job], workers: int) -> Outcomes:
    """A process that dies takes only its own run with it, and is replaced."""
    waiting = list(jobs.items())[::-1]
    ended: queue.SimpleQueue[tuple[Child, str, Any]] = queue.SimpleQueue()
    children: list[Child] = []

    def start(child: Child | None) -> None:
        if child is None:
            children.append(child := Child("packemu.studies.worker"))
        name, job = waiting.pop()

        def attend() -> None:
            child.send(job)
            ended.put((child, name, child.receive()))

        threading.Thread(target=attend, daemon=True).start()

    try:
        for _ in range(min(workers, len(jobs))):
            start(None)
        for _ in jobs:
            child, name, summary = ended.get()
            died = summary is None
            if died:
                child.process.wait()
                summary = failure(f"Its process {child.death()}.")
            if waiting:
                start(None if died else child)
            yield name, summary
    finally:
        for child in children:
            child.close()


def run_on_dask(jobs: Mapping[str, Job], scheduler: str) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise ScenarioError('--scheduler: needs Dask. Install packemu with its extra, as in ".[cluster]".') from None
    try:
        client = distributed.Client(scheduler, timeout=SCHEDULER_TIMEOUT, set_as_default=False)
    except ValueError as error:
        raise ScenarioError(f"--scheduler: {error}. Use an address such as tcp://HOST:8786.") from None
    except OSError:
        raise RunError(f"No Dask scheduler answered at {scheduler} within {SCHEDULER_TIMEOUT:g} s.") from None
    with client:
        if not client.nthreads():
            logging.getLogger("packemu").info(f"Waiting for a Dask worker at {scheduler}.")
        try:
            client.wait_for_workers(1, timeout=WORKERS_TIMEOUT)
        except TimeoutError:
            raise RunError(f"The scheduler at {scheduler} had no worker within {WORKERS_TIMEOUT:g} s.") from None
        names = {client.submit(run_job, job, pure=False): name for name, job in jobs.items()}
        for future in distributed.as_completed(names, loop=client.loop):
            if future.cancelled():
                raise RunError(f"The Dask scheduler at {scheduler} went away. {RESUME}")
            try:
                summary = future.result()
            except Exception as error:
                summary = failure(f"It failed on the cluster: {type(error).__name__}: {error}")
            yield names[future], summary
