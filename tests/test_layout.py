"""The rules that keep the library readable."""

import ast
import sys
from pathlib import Path

import pytest

import gbcal

ROOT = Path(gbcal.__file__).parent
# Each layer's modules and folders. One may import from its own layer, and from those above.
LAYERS = {
    "core": ["core"],
    "methods": ["_base", "_limits", "_methods", "losses", "rates"],
    "front ends": ["_frontend", "divergence", "priors", "regions"],
    "course": ["_slider", "datasets", "exercises", "plots", "study"],
}
DEPTH = {name: depth for depth, names in enumerate(LAYERS.values()) for name in names}
PACKAGES = {"core": {"numpy", "scipy"}, "methods": {"numpy", "scipy", "numba", "tqdm"}}
MODULES = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.py"))


def nodes(path):
    return list(ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))))


def imports(path):
    """Everything that a module imports, even inside a function, each as a list of names."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ["gbcal", *path.parts[: -node.level]] if node.level else []
            yield from ([*package, *node.module.split("."), name.name] for name in node.names)


def imported(path):
    return [name[1:] for name in imports(path) if name[0] == "gbcal"]


def modules_of(layer):
    return [path for path in MODULES if Path(path.parts[0]).stem in LAYERS[layer]]


def test_every_module_is_in_a_layer():
    placed = [path for layer in LAYERS for path in modules_of(layer)]
    assert set(MODULES) - set(placed) == {Path("__init__.py")}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_above_it(layer):
    depth = list(LAYERS).index(layer)
    names = [(path, name) for path in modules_of(layer) for name in imported(path)]
    assert names and [(path, name) for path, name in names if DEPTH[name[0]] > depth] == []


@pytest.mark.parametrize("layer", PACKAGES)
def test_the_mathematics_knows_nothing_of_tables_or_samplers(layer):
    used = {name[0] for path in modules_of(layer) for name in imports(path)}
    assert used - set(sys.stdlib_module_names) - {"gbcal"} == PACKAGES[layer]


def test_the_core_is_short():
    texts = [(ROOT / path).read_text(encoding="utf-8") for path in modules_of("core")]
    assert sum(len(text.splitlines()) for text in texts) <= 600


def test_the_route_from_draws_needs_nothing_of_the_bridge_to_pymc():
    reached, pending = set(), [Path("_frontend/routes/draws.py")]
    while pending:
        reached.add(path := pending.pop())
        files = [Path(*name[:end]) for name in imported(path) for end in range(1, len(name) + 1)]
        pending += {file.with_suffix(".py") for file in files} & set(MODULES) - reached
    assert Path("_frontend/labels.py") in reached
    assert [path for path in reached if "pymc" in path.parts] == []


@pytest.mark.parametrize("path", MODULES, ids=str)
def test_no_module_reads_anothers_underscore_names(path):
    own, read = set(), set()
    for node in nodes(path):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.AnnAssign):
            own.add(ast.unparse(node.target))
        elif isinstance(node, ast.Attribute):
            (own if isinstance(node.ctx, ast.Store) else read).add(node.attr)
    modules = {part for module in MODULES for part in module.with_suffix("").parts}
    read |= {name[-1] for name in imported(path)} - modules
    assert {name for name in read - own if name[0] == "_" and not name.endswith("__")} == set()
