"""The Rust sources import in one direction, as `docs/architecture.md` draws it."""

import graphlib
import re

from helpers import ROOT

LAYERS = [
    "error",
    "math",
    "model",
    "protocol",
    "evaluation",
    "local",
    "methods",
    "run",
    "checkpoint",
]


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
