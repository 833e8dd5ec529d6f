"""The arguments from which a law can be made again, with one of them changed."""

from typing import Any

from ._composed import Layer
from ._law import Law
from ._named import _Named


def arguments_of(law: Law) -> dict[str, Any]:
    """Empty for a law that does not keep them."""
    if isinstance(law, Layer):
        return {"law": law._loss, "deductible": law._deductible, "limit": law._limit, "share": law._share}
    return dict(law._arguments) if isinstance(law, _Named) else {}
