"""Heavy libraries that serve one feature, and are installed only on request."""

from __future__ import annotations

import importlib.util
import shlex
import sys

from dissectors.toolkit import NetcordError


def require(module: str, requirement: str, extra: str, feature: str) -> None:
    """Refuse, with the command that installs it, unless `module` can be imported."""
    if importlib.util.find_spec(module) is None:
        installer = [sys.executable, "-m", "pip", "install"]
        if importlib.util.find_spec("pip") is None:
            # It is uv that makes environments with no pip.
            installer = ["uv", "pip", "install", "--python", sys.executable]
        command = shlex.join([*installer, requirement])
        raise NetcordError(f"{feature} needs the extra netcord[{extra}]. To add it:\n  {command}")
