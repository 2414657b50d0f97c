"""The proxy's rules, for the commands that apply them to a capture."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from analyzer.languages.actions import Hold
from analyzer.proxy.plan import RuleSet
from analyzer.proxy.rules.chain import RuleChain
from analyzer.proxy.rules.handlers import RuleHandler
from analyzer.sessions.choices import Decoding
from dissectors.toolkit import NetcordError, Protocol


def make_chain(
    ruleset: RuleSet, decoding: Decoding, notice: Callable[[str], None], likely: Iterable[Protocol | None]
) -> RuleChain:
    names = [protocol.name for protocol in likely if protocol]
    chain = RuleChain(ruleset, replace(decoding, decode_as=()), notice, names)
    for handler in chain.active:
        if isinstance(handler, RuleHandler) and isinstance(handler.rule.action, Hold):
            raise NetcordError(f"nobody could release what `{handler.text}` holds: use drop or delay")
    for watch in chain.watches():
        watch.early_notice = None
    return chain


def decode_next_as(chain: RuleChain, protocol: Protocol | None) -> None:
    """The capture has shown what the next connection speaks, so the relay needn't detect it."""
    chain.settings.forced = chain.settings.registry[protocol.name] if protocol else "raw"


def idle_rules(chain: RuleChain) -> list[str]:
    return [
        *(f"`{rule.text}` matched nothing" for rule in chain.statuses() if not rule.hits),
        *chain.doubts(),
    ]
