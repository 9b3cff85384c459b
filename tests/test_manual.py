"""Every example in the manual runs, and every link leads somewhere."""

import re
import shlex

import cirq_google
import pytest

from tests import plain

PAGES = [plain.ROOT / "README.md", *sorted((plain.ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
