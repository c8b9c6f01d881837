"""What every test shares. Helpers that tests import are in support.py, brokers.py and browser.py."""

import gc
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from brokers import Mosquitto
from packemu.core.processes import collect_garbage_seldom

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; the test processes fill the cores
os.environ["PATH"] += os.pathsep + "/usr/sbin"  # where Debian puts mosquitto
for name in [name for name in os.environ if name.startswith("PACKEMU_")]:
    del os.environ[name]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """What the imports made is not scanned again and again."""
    collect_garbage_seldom()
    gc.freeze()


def pytest_runtest_setup(item):
    programs = [program for mark in item.iter_markers("needs") for program in mark.args]
    if "mosquitto" in item.fixturenames:
        programs.append("mosquitto")
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def sweeps_have_one_worker():
    """Unless a test asks for more. A worker takes seconds to start, and the test processes already fill the cores."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("packemu.studies.sweeping._cores", lambda: 1)
        yield


@pytest.fixture(scope="module")
def sweeps_in_this_process():
    """For tests of what a sweep says, and not of its workers."""
    from packemu.studies.worker import run_job

    def run_here(jobs, workers, warm_up):
        yield from ((name, run_job(job)) for name, job in jobs.items())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("packemu.studies.pools.run_locally", run_here)
        yield


@pytest.fixture
def mosquitto(tmp_path):
    """A Mosquitto on a free loopback port."""
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker
