"""Sweeps over a model's parameters: the call, its workers, its file, and the fingerprint that lets it resume."""

from .api import sweep

__all__ = ["sweep"]
