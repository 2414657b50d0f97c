"""Lists the public names, arguments and flags. `signatures.json.gz` is its output in the release."""

import inspect
import json

import click

import netcord
import netcord.advanced
import netcord.testing
from analyzer.cli.main import SUMMARIES
from analyzer.cli.main import netcord as root_command


def parameters(value):
    """Each as its name, its kind and whether it may be left out. None for what isn't our own function."""
    function = getattr(value, "__func__", value)
    if not inspect.isfunction(function):
        return None
    found = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, one.default is not one.empty] for one in found]


def python_names():
    for module in (netcord, netcord.advanced, netcord.testing):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", parameters(value)
            bases = reversed(value.__mro__) if isinstance(value, type) else ()
            for base in (one for one in bases if one.__module__.startswith(("analyzer", "dissectors"))):
                for member in {**inspect.get_annotations(base), **vars(base)}:
                    if member in ("__init__", "__new__") or not member.startswith("_"):
                        yield f"{module.__name__}.{name}.{member}", parameters(vars(base).get(member))


def flags():
    for name in SUMMARIES:
        for option in root_command.get_command(None, name).params:
            for flag in (*option.opts, *option.secondary_opts) if isinstance(option, click.Option) else ():
                traits = ["flag" if option.is_flag else "value", *["multiple"] * option.multiple]
                yield f"netcord {name} {flag}", [*traits, *getattr(option.type, "choices", ())]


def signatures():
    return {"python": dict(python_names()), "flags": dict(flags())}


if __name__ == "__main__":
    print(json.dumps(signatures(), sort_keys=True))
