"""Every example in the manual runs, and every link leads somewhere."""

import ast
import collections
import inspect
import re
import shlex

import cirq_google
import numpy as np
import pytest

import dss_hw
from dss_hw.protocols._protocol_file import ExperimentTable, ProtocolFile
from tests import ibm_stub, plain

README = plain.ROOT / "README.md"
PAGES = [
    README,
    plain.ROOT / "CONTRIBUTING.md",
    *sorted((plain.ROOT / "docs").glob("*.md")),
]


def examples(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def assert_the_readme_tells_what_its_example_gives(names, printed):
    check, terms, state = names["check"], names["h"].to_dict(), plain.vector(names["circuit"], 8)
    assert check.is_ground_state
    assert check.rests_on_total_spin
    plain.assert_near(check.energy, plain.mean(terms, state), stderr_below=0.05)
    plain.assert_near(check.variance, plain.variance(terms, state), stderr_below=0.3)
    half_filled = np.bitwise_count(np.arange(256)) == 4
    ground = np.linalg.eigvalsh(plain.matrix(terms)[np.ix_(half_filled, half_filled)])[0]

    number = r"(-?\d+\.\d+)"
    *told, fidelity = re.search(
        rf"the energy {number}, and ZNE gives {number} ± {number}, .*? is {number}\..*?"
        rf" as {number} ± {number} .*? at least {number},",
        " ".join(README.read_text().replace("\N{MINUS SIGN}", "-").split()),
    ).groups()
    values = [check.energy.raw_value, check.energy.value, check.energy.stderr, ground]
    values += [check.variance.value, check.variance.stderr]
    for text, value in zip(told, values, strict=True):
        last_digit = 10 ** -len(text.partition(".")[2])
        assert float(text) == pytest.approx(value, abs=0.51 * last_digit)
    # A lower bound is rounded down.
    shown = float(re.search(rf"{number} by var\[H\] alone", printed)[1])
    assert 0 <= shown - float(fidelity) < 0.01


@pytest.fixture
def ibm_service():
    with ibm_stub.serving():
        yield


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, tmp_path, monkeypatch, capsys, ibm_service):
    virtual = cirq_google.engine.create_noiseless_virtual_engine_from_latest_templates
    monkeypatch.setattr(cirq_google, "Engine", lambda project: virtual())
    assert cli("init")[0] == 0
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            (tmp_path / text.split()[1]).write_text(text)
        else:
            for command in re.findall(r"^dss-hw (.*)", text, re.M):
                status, _, error = cli(*shlex.split(command, comments=True))
                assert status == 0, f"{command}: {error}"
    if page == README:
        assert_the_readme_tells_what_its_example_gives(names, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_table_of_options_is_the_products():
    text = (plain.ROOT / "docs" / "options.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \| (.*?) \|", text, re.M)
    one_call = {"estimate", "estimate_many", "verify", "dry_run"}
    groups = {
        "one call": one_call,
        "analysis": {"analyze", "analyze_variance"},
        "verdicts": {"verify", "analyze_variance"},
        "plan": {"plan", *one_call},
        "run": {"run", *one_call},
    }
    defaults = collections.defaultdict(dict)
    for function in set().union(*groups.values()):
        for name, parameter in inspect.signature(getattr(dss_hw, function)).parameters.items():
            if parameter.kind == parameter.KEYWORD_ONLY:
                defaults[name][function] = parameter.default
    assert {name for name, *_ in rows} == set(defaults)
    for name, default, where in rows:
        places = [place.strip("` ").lower() for place in where.split(",")]
        assert set().union(*(groups.get(place, {place}) for place in places)) == {*defaults[name]}
        assert ast.literal_eval(default) in defaults[name].values()


def test_the_protocol_keys_are_all_described():
    quoted = re.findall(r"`\[*(\w+)\]*`", (plain.ROOT / "docs" / "formats.md").read_text())
    keys = {*ExperimentTable.model_fields, *ProtocolFile.model_fields}
    assert keys - set(quoted) == set()
