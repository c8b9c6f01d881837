"""Where a sweep's jobs run: in child processes, or on a Dask cluster. Both yield summaries as runs end."""

import logging
import queue
import ssl
import threading
from collections.abc import Generator, Mapping, Sequence
from typing import Any

from packemu.core.errors import RunError, ScenarioError
from packemu.core.processes import Child
from packemu.studies.store import RESUME
from packemu.studies.worker import Job, failure, run_job

Outcomes = Generator[tuple[str, dict[str, Any]], None, None]

SCHEDULER_TIMEOUT = 10.0
WORKERS_TIMEOUT = 120.0
TLS_SETTINGS = (
    "Name the files of the authority, your certificate and its key in the environment variables "
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)


def run_locally(jobs: Mapping[str, Job], workers: int, warm_up: Sequence[Job]) -> Outcomes:
    """A process that dies takes only its own run with it, and is replaced.

    One worker runs the `warm_up` jobs before any other has a job, so that all find the compiled code in the cache.
    """
    waiting = list(jobs.items())[::-1]
    ended: queue.SimpleQueue[tuple[Child, str, Any]] = queue.SimpleQueue()
    children: list[Child] = []

    def new_worker() -> Child:
        children.append(Child("packemu.studies.worker"))
        return children[-1]

    def start(child: Child, name: str, job: Job) -> None:
        def attend() -> None:
            child.send(job)
            ended.put((child, name, child.receive()))

        threading.Thread(target=attend, daemon=True).start()

    try:
        idle = [new_worker() for _ in range(min(workers, len(jobs)))]
        for job in warm_up if len(idle) > 1 else ():
            start(idle[0], "", job)
            if ended.get()[2] is None:
                idle[0] = new_worker()
        for child in idle:
            start(child, *waiting.pop())
        for _ in jobs:
            child, name, summary = ended.get()
            died = summary is None
            if died:
                child.process.wait()
                summary = failure(f"Its process {child.death()}.")
            if waiting:
                start(new_worker() if died else child, *waiting.pop())
            yield name, summary
    finally:
        for child in children:
            child.close()


def _check_tls(distributed: Any, scheduler: str) -> None:
    """Dask takes its certificates from its own configuration."""
    try:
        if distributed.Security().get_connection_args("client")["ssl_context"] is not None:
            return
        problem = "needs certificates, and Dask has none"
    except (OSError, ValueError) as error:
        problem = f"needs certificates, and those that Dask has cannot be read ({error})"
    raise ScenarioError(f"--scheduler: {scheduler} {problem}. {TLS_SETTINGS}")


def _connect(distributed: Any, scheduler: str) -> Any:
    if uses_tls := scheduler.startswith(("tls://", "wss://")):
        _check_tls(distributed, scheduler)
    try:
        return distributed.Client(scheduler, timeout=SCHEDULER_TIMEOUT, set_as_default=False)
    except OSError as error:
        if isinstance(refused := error.__cause__ or error, ssl.SSLError) or "SSL" in str(refused):
            raise RunError(f"TLS with the Dask scheduler at {scheduler} failed: {refused}. {TLS_SETTINGS}") from None
        other = "that it uses TLS and accepts your certificate" if uses_tls else "whether it needs tls://"
        raise RunError(
            f"No Dask scheduler answered at {scheduler} within {SCHEDULER_TIMEOUT:g} s. Check the address, and {other}."
        ) from None
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        raise ScenarioError(f"--scheduler: {error}. Use an address such as tcp://HOST:8786.") from None


def run_on_dask(jobs: Mapping[str, Job], scheduler: str) -> Outcomes:
    """The scheduler and its workers all need packemu, because each of them unpacks the jobs."""
    try:
        import distributed
    except ImportError:
        raise ScenarioError('--scheduler: needs Dask. Install packemu with its extra, as in ".[cluster]".') from None
    with _connect(distributed, scheduler) as client:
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
                if "deserializ" in str(error).lower() or isinstance(error, ImportError):
                    summary["error"] += " Install the same packemu on the scheduler and on every worker."
            yield names[future], summary
