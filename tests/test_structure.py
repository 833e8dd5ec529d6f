"""Imports run one way, and only the interface is public."""

import ast
import graphlib
import pkgutil
import subprocess
import sys
from collections import defaultdict

import pytest
from support import ROOT

import ruinfd as rf


def imports(package):
    """Pairs (importer, imported) of files as tuples of names, from import statements at any depth."""
    files = {path.relative_to(package.parent).with_suffix("").parts: path for path in package.rglob("*.py")}
    for file, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for name in imported_names(node, file):
                # The name is that of a module, of a package, or of something in either.
                choices = (name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__"))
                if target := next((choice for choice in choices if choice in files), None):
                    yield file, target


def imported_names(node, file):
    if isinstance(node, ast.Import):
        return [tuple(alias.name.split(".")) for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        source = (*file[: -node.level], *(node.module.split(".") if node.module else ()))
        return [(*source, alias.name) for alias in node.names]
    return []


def circle(package):
    """Files and folders, side by side in one folder, that import each other in a circle. Empty if there are none.

    Any circle of modules shows as one of these, in the innermost folder that holds them all.
    """
    graph = defaultdict(set)
    for importer, imported in imports(package):
        if importer != imported:
            depth = 1 + [a == b for a, b in zip(importer, imported, strict=False)].index(False)
            graph[".".join(importer[:depth])].add(".".join(imported[:depth]))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as fault:
        return fault.args[1][::-1]
    return []


def test_imports_run_one_way():
    assert circle(ROOT / "ruinfd") == []


@pytest.mark.parametrize(
    ("text", "is_circle"),
    [
        ("import math\nfrom . import other", False),
        ("from ..top import x", True),
        ("from .. import top", True),
        ("import p.top", True),
        ("from p.top import x", True),
        ("def late():\n    from ..top import x", True),
        ("if TYPE_CHECKING:\n    from ..top import x", True),
        ("from . import x", True),
    ],
)
def test_every_way_to_close_a_circle_is_found(text, is_circle, tmp_path):
    (tmp_path / "p" / "low").mkdir(parents=True)
    files = {"top": "from .low import x", "low/__init__": "from .leaf import x", "low/leaf": text, "low/other": ""}
    for name, content in files.items():
        (tmp_path / "p" / f"{name}.py").write_text(content)
    assert bool(circle(tmp_path / "p")) == is_circle


def private_members(nodes):
    """The names with one leading underscore that a file's classes define, or that their methods assign."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            names.add(node.attr)
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            names.update(getattr(target, "name", getattr(target, "id", "")) for target in targets)
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


def reads_from_outside(folder):
    """Where the rest of the package uses a private name of this folder's. A file may use its own of the same name."""
    files = {path: list(ast.walk(ast.parse(path.read_text(encoding="utf-8")))) for path in folder.parent.rglob("*.py")}
    members = {path: private_members(nodes) for path, nodes in files.items()}
    names = set().union(*(members[path] for path in files if folder in path.parents))
    return [
        f"{path.relative_to(folder.parent)}:{node.lineno} {node.attr}"
        for path, nodes in files.items()
        if folder not in path.parents
        for node in nodes
        if isinstance(node, ast.Attribute) and node.attr in names - members[path]
        if ast.unparse(node.value) not in ("self", "cls", "super()")
    ]


@pytest.mark.parametrize("folder", ["claims", "_models"])
def test_private_members_stay_in_their_folder(folder):
    assert reads_from_outside(ROOT / "ruinfd" / folder) == []


def test_the_command_reads_no_private_member_of_a_result():
    assert [read for read in reads_from_outside(ROOT / "ruinfd" / "_results") if read.startswith("_command")] == []


@pytest.mark.parametrize(
    ("text", "count"),
    [("law._a", 1), ("law._b", 1), ("model.claims._c.x", 1), ("self.law._d()", 1), ("self._a, law.e, law._f", 0)],
)
def test_every_kind_of_private_member_is_found(text, count, tmp_path):
    (tmp_path / "laws").mkdir()
    (tmp_path / "laws" / "law.py").write_text("class L:\n _a = e = 0\n _b: int\n def _d(self): self._c = other._a")
    (tmp_path / "solver.py").write_text(text)
    assert len(reads_from_outside(tmp_path / "laws")) == count


def test_only_the_command_swaps_the_warning_filters():
    """The command owns its process. The library uses `ignore_warnings`, which is safe in threads."""
    unsafe = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"}
    users = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "ruinfd").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if getattr(node, "attr", getattr(node, "name", None)) in unsafe
    }
    assert users <= {"ruinfd/_command/main.py"}


def test_only_the_interface_is_public():
    assert {module.name for module in pkgutil.iter_modules(rf.__path__) if module.name[0] != "_"} <= set(rf.__all__)
    for module in (rf, rf.claims):
        assert {name for name in dir(module) if name[0] != "_"} == set(module.__all__) - {"__version__"}


def test_matplotlib_and_h5py_wait_until_they_are_needed():
    program = "import sys, ruinfd._interface, ruinfd._command.main; print({'matplotlib', 'h5py'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
