"""Keywords are listed and typed, and the recipes in `docs/contributing.md` work as written."""

import inspect
import pydoc
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from launching import ROOT
from oracles import assert_certified

import mpicons
from mpicons import Network
from mpicons.aggregates import AGGREGATES
from mpicons.keywords import GraphKeywords, RunKeywords
from mpicons.links import LINK_MODELS
from mpicons.methods import METHODS
from mpicons.options import GRAPH_OPTIONS, RUN_OPTIONS


def test_the_keywords_are_the_options():
    assert list(GraphKeywords.__annotations__) == list(GRAPH_OPTIONS)
    assert list(RunKeywords.__annotations__) == list(RUN_OPTIONS)


@pytest.mark.parametrize("function", [mpicons.average, Network, Network.from_local, Network.track])
def test_help_lists_every_option(function):
    options = RUN_OPTIONS if function is Network.track else GRAPH_OPTIONS | RUN_OPTIONS
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert all(f"{name}:" in text for name in options)
    assert inspect.signature(function).parameters["tol"].default == 1e-8


def test_a_type_checker_catches_a_misspelt_keyword(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    script.write_text(
        "import mpicons\n"
        "def show(progress: mpicons.Progress) -> None: ...\n"
        "mpicons.Network('ring:4', weights='lazy').average([1], tol=0.1, callback=show)\n"
        "mpicons.Network('ring:4', wieghts='lazy')\n"
        "mpicons.average('ring:4', [1], toll=1)\n"
        "mpicons.Network('ring:4').spectrum(sede=1)\n"
    )
    line = [sys.executable, "-m", "mypy", script]
    found = subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=300).stdout
    assert re.findall(r"script.py:(\d): error", found) == ["4", "5", "6"]


@pytest.fixture(scope="module")
def recipes():
    page, names = (ROOT / "docs/contributing.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    return names


def test_the_recipe_for_a_method(recipes, monkeypatch, cli):
    monkeypatch.setitem(METHODS, "damped", recipes["Damped"])
    w = np.eye(9) - nx.laplacian_matrix(nx.cycle_graph(9)).toarray() / 3
    found = mpicons.average("ring:9", np.eye(9), method="damped", rounds=1).values
    np.testing.assert_allclose(found, (np.eye(9) + w) / 2, atol=1e-15)
    assert_certified(mpicons.average("ring:9", range(9), method="damped"), range(9))
    assert "damped: half steps" in " ".join(cli("--help").out.split())


def test_the_recipe_for_a_link_model(recipes, monkeypatch):
    monkeypatch.setitem(LINK_MODELS, "link_failure", recipes["Outages"])
    seen = {}
    with Network("ring:9", link_failure=0.25, method="plain") as net:
        assert_certified(net.average(range(9), observer=seen.__setitem__), range(9))
    moved = [(seen[done + 1] != seen[done]).any() for done in range(16)]
    assert moved == [False] * 4 + [True] * 12


def test_the_recipe_for_a_statistic(recipes, monkeypatch, cli):
    monkeypatch.setitem(AGGREGATES, "mean-abs", recipes["MeanAbsolute"])
    np.save("v.npy", [-1.0, 2, -6])
    (column,) = cli("chain:3", "--values", "v.npy", "--stat", "mean-abs", "--json")["columns"]
    assert abs(column["estimate"] - 3) <= column["bound"] < 1e-7
