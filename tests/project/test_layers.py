"""The sources import in one direction, as `docs/architecture.md` draws it."""

import ast
import dataclasses
import graphlib
import inspect
import re

from helpers import ROOT

import kmga
from kmga._run.options import Options

LAYERS = [
    "error",
    "math",
    "model",
    "differences",
    "protocol",
    "evaluation",
    "fit",
    "local",
    "methods",
    "run",
    "checkpoint",
]
PYTHON_LAYERS = [
    ["_types", "_core", "_foreign"],
    ["_isolation", "_inputs", "_canvas"],
    ["_settings", "_variables"],
    ["_sampling", "problems"],
    ["_evaluation", "_constraints"],
    ["_local_search"],
    ["_run"],
    ["_storage", "_front"],
    ["_solve"],
    ["_fitting"],
    ["_stack"],
    ["_minimize", "_optimizer", "_least_squares", "_curve_fit", "_fit", "_pareto"],
    ["_scipy", "_mle", "_fits"],
    ["_fit_many"],
]
TOP = ["plot", "_fit_pictures", "_profile_pictures", "_stack_pictures", "optuna", "bench", "_cli"]
#: What the top layer may use beside the public names: helpers that know nothing of a run.
HELPERS = (
    "_types",
    "_canvas",
    "_inputs",
    "_storage.files",
    "_fitting.data",
    "_fitting.metadata",
    "_fitting.parameters",
    "_fitting.series",
    "_fitting.values",
    "_fit_pictures",
    "_profile_pictures",
    "_variables",
)


def imports(crate):
    source, found = ROOT / "rust" / crate / "src", {}
    for path in source.rglob("*.rs"):
        module = path.relative_to(source).parts[0].removesuffix(".rs")
        code = path.read_text(encoding="utf-8").partition("#[cfg(test)]\nmod tests")[0]
        found.setdefault(module, set()).update(set(re.findall(r"crate::(\w+)", code)) - {module})
    del found["lib"]
    return found


def test_each_layer_of_the_core_imports_only_earlier_ones():
    found = imports("core")
    assert set(found) == set(LAYERS)
    for index, layer in enumerate(LAYERS):
        assert found[layer] <= set(LAYERS[:index]), layer


def test_the_bindings_import_in_no_circle():
    assert "run" in graphlib.TopologicalSorter(imports("bindings")).static_order()


def python_imports():
    """By module or package of kmga, the dotted names that it takes from the others when loaded."""
    source, found = ROOT / "python" / "kmga", {}
    for path in source.rglob("*.py"):
        parts = path.relative_to(source).with_suffix("").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [node for node in tree.body if "TYPE_CHECKING:" not in ast.unparse(node)[:20]]
        found.setdefault(parts[0], set()).update(
            f"{node.module}.{alias.name}" if node.module else alias.name
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.level == len(parts)
            for alias in node.names
        )
    del found["__init__"], found["__main__"]
    return found


def test_each_layer_in_python_imports_only_earlier_ones():
    found, earlier = python_imports(), set()
    for layer in PYTHON_LAYERS:
        for module in set(layer) - {"_core"}:
            assert {name.partition(".")[0] for name in found.pop(module)} <= earlier, module
        earlier.update(layer)
    assert set(found) == set(TOP)


def test_the_top_layer_needs_nothing_of_a_runs_insides():
    found = python_imports()
    for module in TOP:
        public = {*kmga.__all__, *(["bench"] if module == "_cli" else [])}
        others = (name for name in found[module] if name.partition(".")[0] not in public)
        assert [name for name in others if not name.startswith(HELPERS)] == [], module


def test_the_inner_solve_has_the_keywords_and_defaults_of_minimize():
    parameters = inspect.signature(kmga.minimize).parameters.values()
    keywords = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert keywords == dataclasses.asdict(Options())
