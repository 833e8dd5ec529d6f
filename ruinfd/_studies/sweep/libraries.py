"""Telling installed libraries from the user's own modules.

A library is the same in every process, so its name stands for it. The user's code is read, and sent to workers.
"""

import functools
import sys
import sysconfig
from pathlib import Path

# Libraries however they were installed. An upgrade of these does not change what a sweep asks.
_FOUNDATIONS = ("ruinfd", "numpy", "scipy", "numba")
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def is_library(module_name: str | None) -> bool:
    if module_name is None or module_name not in sys.modules:
        return False
    package, root = module_name.partition(".")[0], _root(module_name)
    if package in _FOUNDATIONS:
        return True
    if root is None:
        return package in sys.stdlib_module_names or ("." in module_name and is_library(package))
    if package in ("__main__", "__mp_main__"):
        return False
    return _holds_libraries_only(root) or package in _installed(root)


def edition(module_name: str) -> list[str]:
    """The installer's checksums of a library's files, which change when, say, a firm's own package is reinstalled."""
    package, root = module_name.partition(".")[0], _root(module_name)
    if root is None or package in _FOUNDATIONS or package in sys.stdlib_module_names:
        return []
    return _installed(root).get(package, [])


def _root(module_name: str) -> Path | None:
    """The folder of the search path in which the module was found."""
    namespace = getattr(sys.modules.get(module_name), "__dict__", {})
    place = next(iter(namespace.get("__path__") or ()), None) or namespace.get("__file__")
    if not isinstance(place, str):
        return None
    folders, depth = Path(place).parents, module_name.count(".")
    return folders[depth] if depth < len(folders) else None


@functools.cache
def _holds_libraries_only(root: Path) -> bool:
    is_standard = root.resolve().is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return is_standard or not _INSTALL_FOLDERS.isdisjoint(root.parts)


@functools.cache
def _installed(root: Path) -> dict[str, list[str]]:
    """For each package that an installer put in `root`, its lines in the record. An editable install has none."""
    packages: dict[str, list[str]] = {}
    for record in sorted(root.glob("*.dist-info/RECORD")):
        for line in record.read_text(encoding="utf-8", errors="replace").splitlines():
            if "__pycache__" not in line:
                packages.setdefault(line.partition("/")[0].partition(".")[0], []).append(line)
    return packages
