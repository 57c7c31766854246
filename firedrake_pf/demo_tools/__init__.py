"""The demos' command line and figures. They live in the package so that a demo runs when it is copied out alone."""

from . import figures
from .options import afresh, options, ramp, saving, say

__all__ = ["afresh", "figures", "options", "ramp", "saving", "say"]
