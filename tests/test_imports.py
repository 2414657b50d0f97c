"""No module leads back to itself, even through an import for types only or one inside a function."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support.paths import ROOT


def check_for_circles(sources):
    """`sources` maps the names of modules to their text."""
    graph = {name: set() for name in sources}
    for name, text in sources.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                graph[name].update(alias.name for alias in node.names)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "lazy":
                graph[name].add(node.args[0].value.partition(":")[0])
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    graph[name].add(submodule if submodule in sources else node.module)
    TopologicalSorter(graph).prepare()


def test_the_source_has_no_import_circle():
    paths = [path for top in ("netcord", "analyzer", "dissectors") for path in (ROOT / top).rglob("*.py")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    texts = [path.read_text(encoding="utf-8") for path in paths]
    check_for_circles({name.removesuffix(".__init__"): text for name, text in zip(names, texts, strict=True)})


@pytest.mark.parametrize(
    "back", ["if TYPE_CHECKING:\n    from p.a import A", "def f():\n    from p import a", "a = lazy('p.a:A')"]
)
def test_a_hidden_circle_is_found(back):
    with pytest.raises(CycleError):
        check_for_circles({"p.a": "import p.b", "p.b": back})
