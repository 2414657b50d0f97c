"""Finding, when a class is declared, the methods that would fail once netcord called them."""

from __future__ import annotations

import inspect
from types import FunctionType


def takes(function: object, count: int) -> bool:
    """Whether it can be called with this many arguments, as far as can be told."""
    if not isinstance(function, FunctionType):
        return callable(function)
    code = function.__code__
    least = code.co_argcount - len(function.__defaults__ or ())
    return least <= count and (count <= code.co_argcount or bool(code.co_flags & inspect.CO_VARARGS))


def override_mistake(cls: type, base: type, *, own_arguments: bool = False) -> str | None:
    """What is wrong with the way that `cls` overrides `base`. With `own_arguments`, `__init__` is its own."""
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        return f"{cls.__name__} needs a method {missing[0]}"
    for name, original in vars(base).items():
        if not isinstance(original, FunctionType) or (method := getattr(cls, name)) is original:
            continue
        if name == "__init__" and isinstance(method, FunctionType) and name not in method.__code__.co_names:
            return f"{cls.__name__}.__init__ must call super().__init__"
        code = original.__code__
        if not ((name == "__init__" and own_arguments) or takes(method, code.co_argcount)):
            arguments = ", ".join(code.co_varnames[: code.co_argcount])
            return f"{cls.__name__}.{name} must be a method that takes ({arguments})"
    return None
