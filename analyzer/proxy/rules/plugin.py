"""Plugins: Python classes that see each message in the proxy, and how they are found and set up."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, get_args, get_origin, get_type_hints

from analyzer.proxy.rules.transit import Transit
from analyzer.sessions.choices import Decoding
from analyzer.user_code import load_file
from dissectors.toolkit import NetcordError
from dissectors.toolkit.errors import suggestion

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Plugin:
    """Subclass it. Each session gets an instance of its own, so keep state on `self`.

    A class attribute that is a bool, int, float or str is an option, set with `-o NAME.OPTION=VALUE`.
    Annotate one with `Literal[...]` to list its choices.
    """

    protocol: ClassVar[str | None] = None
    """The one protocol that it is for. The proxy then needs no `-p`, and it misses no message."""

    def message(self, transit: Transit) -> None:
        """A peer has sent a message, which is `transit.message`."""

    def data(self, transit: Transit) -> None:
        """A peer has sent bytes that are no message, or whose protocol isn't known."""

    def log(self, text: str) -> None:
        """Say something on stderr, or in the viewer."""
        raise NetcordError("a plugin can log only while a proxy runs it")


class Loaded(NamedTuple):
    name: str
    plugin: type[Plugin]


def load_plugins(sources: Iterable[str | type[Plugin]], options: Sequence[str]) -> list[Loaded]:
    """The plugins, with those of the options applied that name them."""
    found = [Loaded(_name_of(source), plugin) for source in sources for plugin in _find(source)]
    chosen: dict[str, dict[str, str]] = {one.name: {} for one in found}
    for text in options:
        if (name := _owner(text)) in chosen:
            if not (match := re.fullmatch(r"[^.]*\.([\w-]+)\s*[=:](.*)", text, re.DOTALL)):
                raise NetcordError(f"the option {text!r} isn't PLUGIN.OPTION=VALUE")
            chosen[name][match[1].lower().replace("-", "_")] = match[2].strip()
    for name, values in chosen.items():
        known = [option for one in found if one.name == name for option in _defaults(one.plugin)]
        for option in values.keys() - known:
            hint = suggestion(option, known) or (" It has none." if not known else "")
            raise NetcordError(f"the plugin {name} has no option {option}.{hint}")
    return [_configured(one, chosen[one.name]) for one in found]


def without_plugin_options(decoding: Decoding, sources: Iterable[str | type[Plugin]]) -> Decoding:
    names = {_name_of(source) for source in sources}
    return replace(decoding, options=[text for text in decoding.options if _owner(text) not in names])


def _owner(option: str) -> str:
    return _spelled(option.strip().partition(".")[0])


def _name_of(source: str | type[Plugin]) -> str:
    if isinstance(source, type):
        return _spelled(re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", source.__name__))
    return _spelled(Path(source).stem)


def _spelled(name: str) -> str:
    return name.lower().replace("_", "-")


def _find(source: str | type[Plugin]) -> list[type[Plugin]]:
    if isinstance(source, type):
        return [source]
    module = load_file(source)
    declared = [
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Plugin) and value.__module__ == module.__name__
    ]
    if not declared:
        raise NetcordError(
            f"{source} declares no plugin: it needs a subclass of netcord.Plugin. "
            "A file that declares a protocol goes with --load."
        )
    # A class that others in the file extend is their common part, and no plugin of its own.
    leaves = [one for one in declared if not any(one in other.__mro__[1:] for other in declared)]
    return list(dict.fromkeys(leaves))


def _defaults(plugin: type[Plugin]) -> dict[str, Any]:
    return {
        name: value
        for name in dir(plugin)
        if name.islower()
        and not name.startswith("_")
        and not hasattr(Plugin, name)
        and isinstance(value := getattr(plugin, name), bool | int | float | str)
    }


def _configured(loaded: Loaded, texts: dict[str, str]) -> Loaded:
    defaults = _defaults(loaded.plugin)
    values = {
        option: _convert(loaded, option, text, defaults[option])
        for option, text in texts.items()
        if option in defaults
    }
    return loaded._replace(plugin=type(loaded.plugin.__name__, (loaded.plugin,), values))


def _convert(loaded: Loaded, option: str, text: str, default: Any) -> Any:
    try:
        hint = get_type_hints(loaded.plugin).get(option)
    except NameError:
        hint = None
    refusal = f"{loaded.name}.{option} can't be {text}"
    choices = _TRUTHS if isinstance(default, bool) else None
    if get_origin(hint) is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(hint)}
    if choices:
        if text.lower() not in choices:
            raise NetcordError(f"{refusal}.{suggestion(text, choices)}")
        return choices[text.lower()]
    kind = float if hint is float else type(default)
    try:
        return kind(text)
    except ValueError:
        raise NetcordError(f"{refusal}: it takes a {'whole ' * (kind is int)}number") from None
