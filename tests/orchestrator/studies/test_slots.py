"""The slots that cap a machine's runs from Dask."""

import secrets
from contextlib import ExitStack

import pytest

from orchestrator.studies import slots
from orchestrator.studies.slots import Slots


@pytest.fixture(autouse=True)
def four_slots_and_1000_bytes(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", str(secrets.randbits(60)))  # no real worker shares them
    monkeypatch.setattr(slots, "runs_for_cores", lambda: 4)
    monkeypatch.setattr(slots, "memory_available", lambda: 1000)


@pytest.mark.parametrize(
    ("needs", "admitted"),
    [
        ([10] * 5, [1, 1, 1, 1, 0]),
        ([500] * 3, [1, 1, 0]),
        ([700, 400, 200, 10], [1, 0, 1, 0]),
        ([5000, 10], [1, 0]),
        ([10, 5000], [1, 0]),
    ],
)
def test_workers_admit_runs_as_far_as_their_shared_cores_and_memory_go(needs, admitted):
    for _ in range(2):  # the second time, the slots have been given back
        with ExitStack() as going:
            assert [going.enter_context(Slots().taken(each)) for each in needs] == admitted


def test_the_memory_that_a_workers_own_runs_take_is_not_counted_twice(monkeypatch):
    worker = Slots()
    with worker.taken(500):
        monkeypatch.setattr(slots, "memory_available", lambda: 500)
        with worker.taken(500) as admitted:
            assert admitted
    # With its runs over, it finds that others hold half of the memory.
    with worker.taken(500), worker.taken(500) as admitted:
        assert not admitted


def test_another_slurm_job_has_its_own_slots(monkeypatch):
    with Slots().taken(1000):
        monkeypatch.setenv("SLURM_JOB_ID", str(secrets.randbits(60)))
        with Slots().taken(1000) as admitted:
            assert admitted
