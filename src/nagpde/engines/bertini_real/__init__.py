"""The user's own Bertini 1 and Bertini_real: run them, or read what they have written."""

from .importing import read_run
from .options import Options
from .session import Session

__all__ = ["Options", "Session", "read_run"]
