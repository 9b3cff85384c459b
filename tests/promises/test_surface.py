"""The public names, arguments and flags are those in surface.txt, and the manual has them all."""

import inspect
import re
from pathlib import Path

import cirq
import make_api_page
import sympy
import typer.main

import dss_hw
from dss_hw.backends._connect import Processor
from dss_hw.cli._main import app
from dss_hw.protocols._results import Results
from tests import plain

PROMISED = Path(__file__).with_name("surface.txt").read_text().splitlines()


def arguments(name, function):
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    for place, p in enumerate(parameters):
        if p.kind != p.VAR_KEYWORD:
            position = "" if p.kind == p.KEYWORD_ONLY else f" at {place}"
            yield f"{name} {p.name}{position}" + f" = {p.default!r}" * (p.default is not p.empty)


def members(owner, value):
    for name in set(dir(value)) - set(dir(cirq.Sampler)):
        if not name.startswith("_"):
            is_method = inspect.isroutine(member := getattr(value, name))
            yield from arguments(f"{owner}.{name}", member) if is_method else [f"{owner}.{name}"]


def python_surface():
    for name in dss_hw.__all__:
        value = getattr(dss_hw, name)
        is_called = inspect.isfunction(value) or name in make_api_page.CONSTRUCTIBLE
        yield from arguments(name, value) if is_called else [name]
    check = dss_hw.verify("10", ["ZZ", "XX"], shots=10)
    plan, many = check.dataset.plan, dss_hw.estimate_many("0", [{"Z": 1j}], shots=1)
    turn = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(cirq.LineQubit(0)))
    trained = dss_hw.minimize(turn, ["Z"], start={"t": 3}, seconds=12)
    for value in (
        check, check.energy, check.variance, check.dataset, plan, plan.settings[0], plan.device,
        plan.observables[0], dss_hw.Calibration(), dss_hw.MPSSampler(), dss_hw.hubbard_state(2, 0),
        dss_hw.dry_run("1", ["Z"], shots=1), dss_hw.lowest_energies(["Z"]), Processor(None, None),
        dss_hw.ProtocolResult(Results("", Path(), "", [])), many, many[0, 0], trained,
        dss_hw.Hubbard(1), check.v_score,
    ):  # fmt: skip
        yield from members(type(value).__name__, value)


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                if flag.startswith("--"):
                    yield f"dss-hw {name} {flag}"


def test_the_surface_is_the_promised_one():
    assert {*python_surface(), *command_surface()} == set(PROMISED)


def quoted_in(text):
    return set(re.findall(r"[\w-]+", " ".join(re.findall("`(.*?)`", text))))


def page(name):
    return (plain.ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_api_page_is_current():
    remedy = "docs/api.md is stale. Renew it with: .venv/bin/python scripts/make_api_page.py"
    assert page("api.md") == make_api_page.page(), remedy


def test_the_api_page_has_every_name_under_its_owner():
    entries = {re.match(r"`(\w+)", own)[1]: own for own in page("api.md").split("### ")[1:]}
    for line in PROMISED:
        if not line.startswith("dss-hw"):
            owner, *names = re.findall(r"\w+", re.sub(r"( at \d+)?( = .*)?$", "", line))
            entry = entries[owner] + page("options.md") * ("**options" in entries[owner])
            assert set(names) <= quoted_in(entry), f"No docstring or option describes {line}"


def test_the_command_reference_has_every_flag():
    flags = {line.split()[-1] for line in PROMISED if line.startswith("dss-hw")}
    assert flags - quoted_in(page("commands.md")) == set()
