import ast
import pkgutil

import pytest
from support import ROOT

import ruinfd as rf

# Each part may import only those before it. Methods such as save and plot hand over by importing late, in their body.
LAYERS = [
    *(
        "_version",
        "_types",
        "_limits",
        "_errors",
        "_text",
        "_decoding",
        "_branches",
        "_progress",
        "_plotting",
        "_numerics",
        "claims",
    ),
    *("_models", "_results", "_solvers", "_io", "_studies", "at_ruin", "asymptotics", "_interface", "_cli", "__main__"),
]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    package = ROOT / "ruinfd"
    for path in [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]:
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(package).parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert LAYERS.index(name.partition(".")[0]) <= LAYERS.index(layer), (path.name, name)


def test_only_the_interface_is_public():
    modules = {module.name for module in pkgutil.iter_modules(rf.__path__)}
    assert modules <= set(LAYERS)
    for module in (rf, rf.claims):
        assert {name for name in dir(module) if name[0] != "_"} == set(module.__all__) - {"__version__"}
