"""Compressed files, known by their first bytes and not by their names."""

import contextlib
import importlib
import io
import re
import zipfile

from ..._base import limits as _limits

_SIGNATURES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\x00"}  # by the module that reads it
_WORKBOOK_PARTS = ("[Content_Types].xml", "_rels/", "xl/", "mimetype")  # A workbook is a zip archive too.


def unpacked(content: bytes) -> bytes:
    """What a gzip, bzip2, xz or zip file holds. Any other content comes back as it is."""
    module = next((name for name, signature in _SIGNATURES.items() if re.match(signature, content)), "")
    members = [] if module else _zipped_files(content)
    if len(members) > 1:
        raise ValueError(f"this zip archive holds {len(members):,} files; unpack the one with the amounts")
    if not (module or members):
        return content
    file = io.BytesIO(content)
    try:
        with importlib.import_module(module).open(file) if module else zipfile.ZipFile(file).open(members[0]) as stream:
            content = stream.read(_limits.CLAIMS_FILE_BYTES + 1)
    except MemoryError:
        raise
    except Exception as fault:  # Each format has its own types of error.
        raise ValueError(f"this compressed file is damaged, cut short or has a password ({fault})") from None
    if len(content) > _limits.CLAIMS_FILE_BYTES:
        raise ValueError(f"the file unpacks to more than the limit of {_limits.CLAIMS_FILE_BYTES:,} bytes")
    return content


def _zipped_files(content: bytes) -> list[str]:
    """The names in a zip archive that is no workbook, without its folders and what macOS adds."""
    names = []
    if content.startswith(b"PK\x03\x04"):
        with contextlib.suppress(Exception):  # The reader of workbooks reports the damage.
            names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if any(name.startswith(_WORKBOOK_PARTS) for name in names):
        return []
    return [name for name in names if not (name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/"))]
