"""The demos' command line and figures. They live in the package so that a demo runs when it is copied out alone."""

from . import figures
from .options import options, ramp, say

__all__ = ["figures", "options", "ramp", "say"]
