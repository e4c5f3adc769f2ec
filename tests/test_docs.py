"""The manual's snippets and the examples run, and the manual keeps up with the code."""

import re
import shlex

import pytest
from oracles import ROOT

import hhspectral as hh
from hhspectral.cli.entry import command_line
from hhspectral.io import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets(page, cli, folder):
    namespace = {}
    for language, text in snippets(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            (folder / "snippet.toml").write_text(text)
            assert hh.read_model("snippet.toml").network().size
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "hhspectral"
                assert cli(arguments).out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_command_and_key_is_in_the_manual():
    commands, keys = ((ROOT / "docs" / name).read_text() for name in ("command-line.md", "model-files.md"))
    assert [name for name in command_line.commands if f"`{name}" not in commands] == []
    sections = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Section)]
    assert [key for each in sections for key in each.model_fields if not re.search(rf"[`\[.]{key}\b", keys)] == []
