"""Writing a file so that the old one stays whole until the new one is."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._base.types import PathLike

# Windows refuses to replace a file that is open, as it is for a moment to a viewer or a virus scanner. Seconds.
_WAITS = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_NAME_KEPT = 100  # bytes of the target's name in the draft's, since file systems limit a name to 255 or fewer


def _replace(draft: Path, target: Path) -> None:
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(wait)
    os.replace(draft, target)


def _beside(target: Path) -> Path:
    start = target.name.encode(errors="ignore")[:_NAME_KEPT].decode(errors="ignore")
    return target.with_name(f".{start}.{secrets.token_hex(6)}.part")


def _cannot_write(path: PathLike, fault: OSError) -> OSError:
    reason = os.strerror(fault.errno) if fault.errno else str(fault)
    problem = type(fault)(f"cannot write {os.fspath(path)}: {reason}")
    problem.errno = fault.errno
    return problem


def check_writable(path: PathLike) -> None:
    """Fail now, rather than after a long solve."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {os.fspath(path)}: it is a folder or a device; give the name of a file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {os.fspath(path)}: there is no folder {target.parent}; create it first")
    probe = _beside(target)
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as fault:
        raise _cannot_write(path, fault) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A path to write to. When the block ends, that file takes the place of `path` in one step."""
    check_writable(path)
    target = Path(path).resolve()
    draft = _beside(target)
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as fault:
        raise _cannot_write(path, fault) from None
    finally:
        with suppress(OSError):
            draft.unlink()
