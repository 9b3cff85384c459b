"""IBM's service as an object in this process, behind the real client."""

import contextlib
import copy
import functools
import json
import types
from pathlib import Path
from unittest import mock

import numpy as np
from ibm_quantum_schemas.executor import version_2_0 as schema
from ibm_quantum_schemas.executor.version_2_0.models import CompressedTensorModel
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider, qiskit_runtime_service
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

import dss_hw

INSTANCE = "crn:v1:stub"


@functools.cache
def kingston():
    return fake_provider.FakeKingston()


@functools.cache
def stored(kind):
    return json.loads((Path(kingston().dirname) / f"{kind}_kingston.json").read_text())


def noiseless_bits(circuit, bindings, shots, rng):
    """Simulate the qubits that a circuit measures or entangles, as (bindings, shots, bits)."""
    ops = [op for op in circuit.data if op.name not in ("barrier", "delay")]
    qubits = list({qubit: None for op in ops for qubit in op.qubits})
    narrow = QuantumCircuit(qubits, *circuit.cregs)
    for op in ops:
        narrow.append(op)
    (result,) = StatevectorSampler(seed=rng).run([(narrow, bindings)], shots=shots).result()
    return result.data.m.to_bool_array(order="little")


class Service:
    """It stands where the client's HTTP calls would be made.

    Attributes:
        fates: Of the next submissions: "stalls", "fails", "rejected", "refused", "disconnects" or
            "doubled". Others succeed.
        jobs: Every job that arrived, with its `state`, `tags`, `program` and charged `seconds`.
        rates: The seconds of a job, a circuit and a shot.
        pending: How often a job's usage is asked for before it is final.
    """

    _instance = INSTANCE

    def __init__(self):
        self.fates, self.jobs, self.rates, self.pending = [], [], (2, 0, 253e-6), 0
        self.properties, self.accounts = copy.deepcopy(stored("props")), []
        self.on_arrival = lambda job: None

    @property
    def charged(self):
        return sum(job.seconds for job in self.jobs if job.state == "Completed")

    @property
    def states(self):
        return [job.state for job in self.jobs]

    def options(self):
        processor = dss_hw.connect("ibm_kingston")
        return {"device": processor.device, "sampler": processor.sampler}

    def list_backends(self, *_):
        return [{"name": "ibm_kingston"}]

    def backend_configuration(self, backend_name, **_):
        return copy.deepcopy(stored("conf")) | {"backend_name": backend_name}

    def backend_properties(self, *_, **__):
        return copy.deepcopy(self.properties)

    def backend_status(self, name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return status | {"backend_name": name, "backend_version": "1"}

    def cloud_usage(self):
        return {"usage_limit_seconds": 600, "usage_consumed_seconds": 500 + self.charged}

    def program_run(self, *, params, job_tags, **_):
        fate = self.fates.pop(0) if self.fates else "succeeds"
        if fate == "refused":
            raise RequestsApiError("429 Client Error: Too Many Requests", 429)
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(params))
        assert not any(is_isa_circuit(item.circuit, kingston().target) for item in program.items)
        circuits = sum(item.size() for item in program.items)
        seconds = np.dot(self.rates, [1, circuits, circuits * program.shots])
        states = {"stalls": ["Queued"], "fails": ["Failed"], "rejected": ["Failed"]}
        for state in (states | {"doubled": ["Queued", "Completed"]}).get(fate, ["Completed"]):
            job = types.SimpleNamespace(
                id=str(len(self.jobs)), state=state, tags=job_tags, program=program, asked=0,
                seconds=float(np.ceil(seconds)), code={"fails": 9999, "rejected": 1517}.get(fate),
            )  # fmt: skip
            self.jobs.append(job)
            self.on_arrival(job)
        if fate == "disconnects":
            raise RequestsApiError("504 Server Error: Gateway Timeout", 504)
        return {"id": job.id, "backend": "ibm_kingston"}

    def job_get(self, job_id, **_):
        job = self.jobs[int(job_id)]
        state = {"status": job.state, "reason": job.code and "No luck", "reason_code": job.code}
        return {"id": job_id, "state": state, "tags": job.tags, "program": {"id": "executor"}}

    def jobs_get(self, *, job_tags, **_):
        found = [self.job_get(job.id) for job in self.jobs if set(job_tags) <= set(job.tags)]
        return {"jobs": found, "count": len(found)}

    def job_cancel(self, job_id):
        self.jobs[int(job_id)].state = "Cancelled"

    def job_metadata(self, job_id):
        job = self.jobs[int(job_id)]
        job.asked += 1
        if job.asked <= self.pending:
            return {"usage": {"status": "pending", "qpu_charge_time_seconds": 1}}
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": job.seconds}}

    def job_results(self, job_id):
        job, rng = self.jobs[int(job_id)], np.random.default_rng(int(job_id))
        if job.state != "Completed":
            return ""
        program, data = job.program, []
        for item in program.items:
            bits = noiseless_bits(item.circuit, item.circuit_arguments, program.shots, rng)
            data.append({"results": {"m": CompressedTensorModel.from_numpy(bits)}, "metadata": {}})
        return schema.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=program.passthrough_data,
            semantic_role="sampler_v2",
        ).model_dump_json()


@contextlib.contextmanager
def serving():
    """Give the client a made-up account, and the stub in place of its HTTP client."""
    service = Service()
    settings = dict.fromkeys(
        [
            "token",
            "url",
            "proxies",
            "verify",
            "private_endpoint",
            "region",
            "plans_preference",
            "tags",
        ]
    )
    account = types.SimpleNamespace(
        **settings,
        channel="ibm_cloud",
        instance=INSTANCE,
        list_instances=lambda: [{"crn": INSTANCE}],
    )

    def discover(self, *, name, **_):
        service.accounts.append(name)
        return account

    with (
        mock.patch.object(QiskitRuntimeService, "_discover_account", discover),
        mock.patch.object(qiskit_runtime_service, "RuntimeClient", return_value=service),
    ):
        try:
            yield service
        finally:
            # A wait that timed out polls on in its thread until its job ends.
            for job in service.jobs:
                job.state = job.state.replace("Queued", "Cancelled")
