"""IBM's real client, over a stub of the service."""

import json
import re
import types

import cirq
import pytest
import sympy
from qiskit_ibm_runtime import accounts

import dss_hw
from dss_hw.backends import _qiskit, _retries
from tests import ibm_stub, plain

BELL, TERMS = plain.bell_pair(*cirq.LineQubit.range(2)), {"XX": 1, "YY": 2, "ZZ": 4}
PROTOCOL = """device = "ibm_kingston"
{}
[[experiment]]
name = "z"
observable = "hubbard:2"
state = "1001"
shots = 500
"""


@pytest.fixture
def service(monkeypatch):
    for module in (_retries, _qiskit):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(sleep=lambda seconds: None))
    with ibm_stub.serving() as service:
        yield service


def one_job(service, **options):
    options = service.options() | {"shots": 10, "mitigate": False} | options
    return dss_hw.estimate("10", ["ZI"], **options)


def stall(service, **options):
    service.fates = ["stalls"]
    with pytest.raises(dss_hw.RunError, match="no answer"):
        one_job(service, timeout=1, **options)


def test_a_jobs_tag_is_on_disk_before_it_arrives_and_the_users_options_stay(service, tmp_path):
    sampler, seen = service.options()["sampler"], []
    sampler.options.environment.job_tags, sampler.options.twirling.enable_gates = ["mine"], True

    def look(job):
        (stored,) = json.loads((tmp_path / "jobs/000-00000.json").read_text())["jobs"].values()
        seen.append(job.tags == ["mine", stored["job"]])

    service.on_arrival = look
    result = one_job(service, sampler=sampler, out=tmp_path)
    assert (result.value, seen) == (-1, [True])
    assert "measured on IBM's processor ibm_kingston" in repr(result)
    assert sampler.options.environment.job_tags == ["mine"]
    assert sampler.options.twirling.enable_gates
    assert not list((tmp_path / "jobs").iterdir())


@pytest.mark.parametrize(("end", "jobs"), [("Completed", 1), ("Cancelled", 2)])
def test_a_resume_on_another_day_collects_the_job_unless_it_came_to_nothing(
    service, tmp_path, end, jobs
):
    stall(service, out=tmp_path)
    assert service.states == ["Queued"]
    service.jobs[0].state = end
    for gate in service.properties["gates"]:
        gate["parameters"][-1]["value"] *= 1.5
    assert one_job(service, out=tmp_path).value == -1
    assert len(service.jobs) == jobs
    assert "qiskit-ibm-runtime" in json.loads((tmp_path / "run.json").read_text())["versions"]


def test_without_a_folder_a_stalled_job_is_cancelled(service):
    stall(service)
    assert service.states == ["Cancelled"]


@pytest.mark.parametrize(
    ("fate", "states"),
    [
        ("refused", ["Completed"]),
        ("disconnects", ["Completed"]),
        ("fails", ["Failed", "Completed"]),
        ("doubled", ["Cancelled", "Completed"]),
    ],
)
def test_a_retry_pays_once(service, fate, states):
    service.fates = [fate]
    assert one_job(service).value == -1
    assert service.states == states


def test_a_job_that_the_service_rejects_is_not_sent_again(service):
    service.fates = ["rejected"]
    with pytest.raises(dss_hw.RunError, match="1517"):
        one_job(service)
    assert service.states == ["Failed"]


@pytest.mark.parametrize("rates", [(2, 0, 253e-6), (3, 0.02, 4e-3)])
def test_seconds_hold_by_the_charges_once_they_are_final(service, rates):
    service.rates, service.pending = rates, 3
    result = dss_hw.estimate(BELL, TERMS, seconds=40, depth=0, seed=0, **service.options())
    assert result.value == pytest.approx(3)
    assert 30 < service.charged == result.to_dict()["measured_seconds"] <= 40
    assert len(service.jobs) <= 6


def test_the_least_budget_allows_for_charges_in_whole_seconds(service):
    options = service.options() | {"extrapolate": True, "effort": "fast", "seed": 0}
    with pytest.raises(dss_hw.InputError, match="too little") as refusal:
        dss_hw.estimate(BELL, TERMS, seconds=1, **options)
    least = float(re.search(r"seconds=(\d+)", str(refusal.value))[1])
    dss_hw.estimate(BELL, TERMS, seconds=least, **options)
    assert service.charged <= least < 30


def test_charges_that_stay_pending_are_counted_by_the_model(service):
    service.pending = 100
    fields = dss_hw.estimate(BELL, TERMS, seconds=12, depth=0, **service.options()).to_dict()
    assert "measured_seconds" not in fields
    assert service.charged - len(service.jobs) < fields["device_seconds"] <= 12


def test_a_timing_job_is_collected_after_an_interruption(service, tmp_path):
    options = service.options() | {"seconds": 15, "depth": 0, "out": tmp_path, "seed": 0}
    service.fates = ["stalls"]
    with pytest.raises(dss_hw.RunError, match="no answer"):
        dss_hw.estimate(BELL, TERMS, timeout=1, **options)
    service.jobs[0].state = "Completed"
    assert dss_hw.estimate(BELL, TERMS, **options).to_dict()["measured_seconds"] == service.charged


def test_a_training_keeps_its_budget(service):
    turn = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(cirq.q(0)))
    result = dss_hw.minimize(turn, ["Z"], start={"t": 2.5}, seconds=30, seed=0, **service.options())
    assert result.estimate.value < -0.95
    assert 20 < service.charged <= 30


def test_a_dry_run_compares_its_cost_with_the_account(service):
    for seconds, note in ((30, "30 s of the 100 s"), (200, "only 100 s left")):
        cost = dss_hw.dry_run(BELL, TERMS, seconds=seconds, depth=0, **service.options())
        assert note in cost.notes[-1]
    assert not service.jobs


def test_only_the_flag_or_the_table_reaches_the_service(service, cli, tmp_path):
    command = ["estimate", "hubbard:2", "--state", "1001", "--device", "ibm_kingston", "--json"]
    for table in ("", "[ibm]", '[ibm]\naccount = "lab"'):
        (tmp_path / f"{len(table)}.toml").write_text(PROTOCOL.format(table))
    assert cli(*command, "--shots", 500)[0] == cli("run", "0.toml")[0] == 0
    assert not service.accounts
    assert "100 s" in cli("run", "5.toml", "--dry-run")[1]
    assert "100 s" in cli(*command, "--ibm", "--dry-run")[1]["notes"][-1]
    assert not service.jobs
    assert cli("nightly", "21.toml", "--store", "store")[0] == 0
    assert (service.accounts, bool(service.jobs)) == ([None, None, "lab"], True)
    assert "not one of IBM's" in cli(*command, "--ibm", "--device", "weber")[2]


def test_without_a_saved_account_the_remedy_is_named(monkeypatch):
    def none_saved(**_):
        raise accounts.AccountNotFoundError("none")

    monkeypatch.setattr(accounts.AccountManager, "get", none_saved)
    with pytest.raises(dss_hw.InputError, match="save_account"):
        dss_hw.connect("ibm_kingston")
