"""Every example in the README, the manual and the docstrings runs."""

import doctest
import importlib
import re
import sys
import textwrap
import types
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```(?:python|pycon)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def files(patterns, holding):
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    return [
        path.relative_to(ROOT).as_posix()
        for path in paths
        if re.search(holding, path.read_text(encoding="utf-8"))
    ]


def run_page(text, name, namespace):
    """Blocks share the namespace. One written with >>> must also print what it shows."""
    for block in BLOCK.finditer(text):
        code, line = textwrap.dedent(block[2]), text.count("\n", 0, block.start(2))
        if code.lstrip().startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(code, {}, name, name, line)
            test.globs = namespace
            runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
            assert runner.run(test, clear_globs=False).failed == 0
        else:
            exec(compile("\n" * line + code, name, "exec"), namespace)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", files(["README.md", "docs/**/*.md"], BLOCK))
def test_the_examples_of_a_page_run(page, monkeypatch):
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    run_page((ROOT / page).read_text(encoding="utf-8"), str(ROOT / page), vars(module))


@pytest.mark.parametrize("source", files(["planners/**/*.py", "riskenvs/**/*.py"], ">>> "))
def test_the_examples_in_docstrings_print_what_they_show(source):
    name = source.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    result = doctest.testmod(importlib.import_module(name), optionflags=FLAGS, verbose=False)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("wrong", ["assert x == 2", ">>> x\n2"])
def test_a_wrong_example_is_caught(wrong):
    with pytest.raises(AssertionError):
        run_page(f"```python\nx = 1\n```\n\n```python\n{wrong}\n```\n", "page.md", {})


def test_the_guide_to_the_code_names_files_and_functions_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    guide = page.partition("## Add an environment")[0]
    places = re.findall(r"`([\w/]+(?:/|\.py))`(?:: (`\w+`(?:, `\w+`)*))?", guide)
    assert len(places) > 50
    for place, names in places:
        [path] = [path for path in (ROOT / place, ROOT / "planners" / place) if path.exists()]
        for name in re.findall(r"\w+", names):
            source = path.read_text(encoding="utf-8")
            assert re.search(rf"^(def |class )?{name}\b", source, re.MULTILINE), (place, name)
