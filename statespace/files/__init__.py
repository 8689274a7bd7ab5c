"""Reading systems from files, and writing them."""

from statespace.files.loading import load
from statespace.files.saving import save

__all__ = ["load", "save"]
