"""Runs every example in the README and the docs. With CPFC_UPDATE_DOCS=1 it rewrites their output instead.

A block with a file name after its language is that file: a shipped one must match, another is created.
A `console` block holds commands after `$ `, each with its output; `...` stands for any text.
A `python` block runs as a doctest if it has prompts, and as a script otherwise.
"""

import doctest
import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support.common import ROOT, SPECS, run, stem

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
UPDATE = bool(os.environ.get("CPFC_UPDATE_DOCS"))


def console(body):
    result = ""
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
        program, *arguments = shlex.split(command, comments=True)
        assert program == "cpfc"
        output = run(*arguments).output
        pattern = re.escape(expected).replace(re.escape("...\n"), ".*").replace(re.escape("..."), ".*")
        matches = re.fullmatch(pattern, output, re.DOTALL)
        assert matches or (UPDATE and "..." not in expected), f"$ {command}\n{output}"
        result += f"$ {command}\n{expected if matches else output}"
    return result


@pytest.mark.parametrize("page", PAGES, ids=stem)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SPECS, "specs")
    monkeypatch.setattr("cpfc.traffic.optimizing._WRAPPING_UP", -100)  # so that a busy machine finishes the searches
    names = {}

    def check(block):
        language, file, body = block.groups()
        if file and Path(file).exists():
            assert body == Path(file).read_text()
        elif file:
            Path(file).write_text(body)
        elif language == "console":
            return f"```console\n{console(body)}```"
        elif language == "python" and body.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(body, names, page.name, page.name, 0)
            assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, clear_globs=False).failed
            names.update(example.globs)
        elif language == "python":
            exec(body, names)
        return block[0]

    text = BLOCK.sub(check, page.read_text())
    if UPDATE:
        page.write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", BLOCK.sub("", page.read_text())):
        assert (page.parent / target).exists()


def test_ci_runs_the_readme_s_test_command():
    (command,) = (line for line in PAGES[0].read_text().split("\n") if line.endswith(".venv/bin/pytest"))
    assert command in (ROOT / ".ci/run").read_text()
