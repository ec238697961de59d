"""The manual builds as a site, its reference is whole, and the citation is current."""

import importlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = {"planners": "planners", "riskenvs": "riskenvs", "riskenvs.plots": "plots"}


def build(config, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-f", config, "-d", site]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_site_builds_strictly_and_its_reference_lists_exactly_the_public_names(tmp_path):
    result = build(ROOT / "mkdocs.yml", tmp_path)
    assert result.returncode == 0, result.stderr
    for package, page in REFERENCE.items():
        html = (tmp_path / "reference" / page / "index.html").read_text(encoding="utf-8")
        listed = re.findall(rf'<h2 id="{re.escape(package)}\.(\w+)"', html)
        assert sorted(listed) == sorted(importlib.import_module(package).__all__)
        assert "<blockquote>" not in html  # What Markdown makes of a >>> that it takes for prose.
        assert ">Parameters:<" in html  # NumPy's sections are read as sections,
        assert "\n-----" not in html  # and none is left as text.


@pytest.mark.parametrize("target", ["missing.md", "index.md#missing"])
def test_a_broken_link_fails_the_build(tmp_path, target):
    config = yaml.safe_load((ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    small = {"site_name": "small", "plugins": [], "validation": config["validation"]}
    (tmp_path / "mkdocs.yml").write_text(yaml.safe_dump(small))
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "index.md").write_text(f"[link]({target})")
    result = build(tmp_path / "mkdocs.yml", tmp_path / "site")
    assert result.returncode != 0
    assert target in result.stderr


def test_the_citation_names_the_packaged_version_and_author():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["title"] == project["name"]
    for key in ("version", "authors", "license"):
        assert citation[key] == project[key]
