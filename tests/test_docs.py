"""Every example runs: those in docstrings by default, and the pages and scripts with -m slow."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from draw_gallery import draw, entries

import fracspec as fs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs" / "gallery.md"})]
# The largest error that a script may print, where that is not 1e-12.
BOUNDS = {
    "airy": 1e-9,
    "eigenvalues": 3e-12,
    "epidemic": 1e-10,
    "finite_elements": 1e-5,
    "pseudospectra": 1e-8,
}


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


def failed_examples(text, name, namespace):
    test = doctest.DocTestParser().get_doctest(text, namespace, name, name, 0)
    failed = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
    namespace.update(test.globs)
    return failed


@pytest.mark.parametrize("name", [name for name in fs.__all__ if ">>>" in getattr(fs, name).__doc__])
def test_docstring(name):
    assert failed_examples(getattr(fs, name).__doc__, name, {"np": np, "fs": fs}) == 0


def test_the_docstring_of_sampled():
    assert failed_examples(fs.Identity.sampled.__doc__, "sampled", {"np": np, "fs": fs}) == 0


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(fs.__all__) <= set(re.findall(r"\.\. auto\w+:: fracspec\.(\w+)", reference))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"`(?:pytest |python )?((?:_\w+|tests|bench|examples|tools)/[\w/.]*)`", text)
    assert not [path for path in paths if not (ROOT / ("fracspec" if path[0] == "_" else "") / path).exists()]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_page(page):
    namespace = {"__name__": page.stem}
    for snippet in snippets(page):
        if snippet.startswith(">>>"):
            assert failed_examples(snippet, page.name, namespace) == 0
        else:
            exec(compile(snippet, page.name, "exec"), namespace)


@pytest.mark.slow
@pytest.mark.parametrize("picture", entries())
def test_gallery_entry(picture, tmp_path):
    draw(entries()[picture], tmp_path / "drawn.png")
    assert plt.imread(tmp_path / "drawn.png").shape == plt.imread(ROOT / "docs" / picture).shape


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*ill-conditioned:fracspec.AccuracyWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_script(script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    errors = re.findall(r"\d(?:\.\d)?e[-+]\d+", " ".join(re.findall("error.*", capsys.readouterr().out)))
    assert max(map(float, errors)) < BOUNDS.get(script.stem, 1e-12)
    assert plt.get_fignums()
