"""Imports run one way, and only one layer touches MPI."""

import ast
from pathlib import Path

import mpicons

LAYERS = [
    "version", "wording", "errors", "arrays", "seeded", "theory", "graph", "kernels", "parallel",
    "io", "setup", "consensus", "results", "calls", "network", "__init__", "study", "cli",
    "__main__",
]  # fmt: skip


def imports():
    package = Path(mpicons.__file__).parent
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((layer, (prefix + alias.name).split(".")) for alias in node.names)


def test_each_layer_imports_only_those_before_it():
    used = {(layer, name[1]) for layer, name in imports() if name[0] == "mpicons"}
    assert used and not {(a, b) for a, b in used if LAYERS.index(b) > LAYERS.index(a)}


def test_only_the_parallel_layer_imports_mpi():
    assert {layer for layer, name in imports() if name[0] == "mpi4py"} == {"parallel"}
