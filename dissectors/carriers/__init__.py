"""The built-in carriers. Each is a module or folder here, where netcord finds it without a list to edit."""

from __future__ import annotations

import functools
import importlib
import pkgutil

from dissectors.toolkit.carrying.carrier import Carrier


@functools.cache
def built_in_carriers() -> tuple[type[Carrier], ...]:
    modules = [
        importlib.import_module(found.name) for found in pkgutil.iter_modules(__path__, f"{__name__}.")
    ]
    return tuple(
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Carrier)
        and f"{value.__module__}.".startswith(f"{module.__name__}.")
        and hasattr(value, "runs_on")
    )
