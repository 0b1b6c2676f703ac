"""The direction of imports, and the public names."""

import ast
import inspect

import networkx

import cpfc
import cpfc.traffic
from tests.support.common import ROOT

OUTER = {"api", "cli", "report", "traffic", "__init__", "__main__"}


def imports():
    """Which part of cpfc imports which, counting imports inside functions too."""
    graph = networkx.DiGraph()
    for path in (ROOT / "cpfc").rglob("*.py"):
        own = path.relative_to(ROOT / "cpfc").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path}: a relative import would escape this test"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [f"{prefix}{alias.name}".split(".") for alias in node.names]
                graph.add_edges_from((own, [*name, "__init__"][1]) for name in names if name[0] == "cpfc")
    graph.remove_edges_from(list(networkx.selfloop_edges(graph)))
    return graph


def test_imports_flow_one_way():
    graph = imports()
    assert networkx.is_directed_acyclic_graph(graph), networkx.find_cycle(graph)
    assert "formulate" in networkx.descendants(graph, "compiler")
    assert "formulate" not in networkx.descendants(graph, "proof")
    for part in set(graph) - OUTER:
        assert not networkx.descendants(graph, part) & OUTER, part


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    for module in (cpfc, cpfc.traffic):
        for name in module.__all__:
            assert inspect.isclass(value := getattr(module, name)) or inspect.isfunction(value)
            assert f"`{name}" in manual or f".{name}" in manual, name
