"""Rules and plugins, as the one kind of thing that the relay consults: each acts on a `Transit`."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable
from random import Random

from analyzer.languages import actions
from analyzer.languages.rules import MAX_DELAY, ProxyRule
from analyzer.languages.terms import Term
from analyzer.proxy.rules.plugin import Loaded, Plugin
from analyzer.proxy.rules.transit import Decision, Transit
from analyzer.sessions.events import Event
from analyzer.user_code import describe_failure
from dissectors.toolkit import SIDES, Side, forget_oldest

PLUGIN_SESSIONS = 4096
_COMPLAINTS = 5
"""How many different failures of one rule or plugin are told on stderr. The timeline has them all."""


class HandlerState:
    """What one handler remembers about one connection."""

    def __init__(self, seed: str) -> None:
        self.matched = 0
        self.spent = False
        self._seed = seed
        self._streams: dict[str, Random] = {}
        self.side = ""
        """The sender of the message in hand."""

    def stream(self) -> Random:
        if self.side not in self._streams:
            self._streams[self.side] = Random(f"{self._seed} {self.side}")
        return self._streams[self.side]


class Handler:
    only_delays = False
    """Whether it only delays, whatever the content, and so needn't wait for a whole message."""
    needs_messages = False
    """Whether it acts on a reliable carrier's messages, and not on the datagrams that hold them."""
    is_random = True
    senders: Collection[Side] = SIDES
    """The sides whose messages it may act on, in a declared protocol."""

    def __init__(self, text: str, notice: Callable[[str], None]) -> None:
        self.text = text
        self.label = text
        """Its text, made unique. Its random streams depend on this, and not on its place in the list."""
        self.number = 0
        self.enabled = True
        self.hits = 0
        self._notice = notice
        self._complaints: set[str] = set()

    def matches(self, event: Event) -> bool:
        raise NotImplementedError

    def see(self, event: Event) -> None:
        """Take note of an event, which an earlier handler may have dropped."""

    def act(self, decision: Decision, event: Event, state: HandlerState) -> None:
        """`event` is the decision's, with the edits so far."""
        raise NotImplementedError

    def _complain(self, decision: Decision, reason: str) -> None:
        Transit(decision).note(reason)
        if len(self._complaints) < _COMPLAINTS and reason not in self._complaints:
            self._complaints.add(reason)
            self._notice(f"`{self.text}` left a message unchanged: {reason}")


class RuleHandler(Handler):
    def __init__(self, rule: ProxyRule, notice: Callable[[str], None], *, from_file: bool = False) -> None:
        super().__init__(rule.text, notice)
        self.rule = rule
        self.from_file = from_file
        action = rule.action
        self._always = rule.chance == 1 and rule.every == 1 and not rule.once
        is_delay = isinstance(action, actions.Delay)
        self.only_delays = is_delay and self._always and rule.protocols is None
        self.needs_messages = rule.names_messages or isinstance(action, actions.Mutate)
        self.is_random = (
            rule.chance < 1 or isinstance(action, actions.Mutate) or getattr(action, "jitter", 0) > 0
        )
        # `drop chance 10%` is about the game, and shouldn't swallow a WebSocket's Close.
        self._takes_controls = self.only_delays or rule.names_controls
        self._controls = {type.upper() for type in rule.types}
        self._watch = rule.names if rule.names.is_needed else None
        self._targets: list[Term] = []
        if isinstance(action, actions.Set):
            self._targets = [target for target, _ in action.assignments]
        elif isinstance(action, actions.Mutate) and action.target:
            self._targets = [action.target]
        self._types = {
            message
            for target in self._targets
            for message, one in target.declared.items()
            if len(one.path) == 1
        }
        """The declared messages that are sure to have a target."""
        # A rule that suits no declaration must see a declared game's messages, in order to say so.
        if self._targets and not rule.names.refusal:
            declared = {message.declaration.sender for target in self._targets for message in target.declared}
            self.senders = [side for side in SIDES if declared & {side, None}]
        self._needs_fields = isinstance(action, actions.Mutate)

    def see(self, event: Event) -> None:
        self.rule.names.see(event)

    def matches(self, event: Event) -> bool:
        if self._watch:
            self._watch.see(event)
        if self._targets:
            if type(event.message) not in self._types:
                return self.rule.matches(event) and any(
                    one.places and one.places(event) for one in self._targets
                )
        elif (event.kind == "control" and not (self._takes_controls or event.type in self._controls)) or (
            self._needs_fields and not (event.message and event.message.fields)
        ):
            return False
        return self.rule.matches(event)

    def act(self, decision: Decision, event: Event, state: HandlerState) -> None:
        rule = self.rule
        if not self._always:
            state.matched += 1
            if state.spent or state.matched % rule.every:
                return
            if rule.chance < 1 and state.stream().random() >= rule.chance:
                return
            state.spent = rule.once
        self.hits += 1
        try:
            _perform(rule.action, Transit(decision), event)
        except Exception as error:
            self._complain(decision, describe_failure(error))


def _perform(action: actions.Action, transit: Transit, event: Event) -> None:
    match action:
        case actions.Set():
            transit.set(action.changes(event))
        case actions.Delay(seconds=seconds, jitter=jitter):
            spread = transit.random.uniform(-jitter, jitter) if jitter else 0.0
            transit.delay(min(max(seconds + spread, 0.0), MAX_DELAY))
        case actions.Inject(content=content, to=to, otherwise=otherwise):
            protocol = event.channel.protocol
            if isinstance(content, bytes):
                transit.inject(content, to)
            elif protocol and protocol.name in content:
                sender = event.peer.other if to == event.peer.side else event.peer
                transit.inject(content[protocol.name].build(sender), to)
            elif otherwise:
                transit.inject(otherwise, to)
        case actions.Split(size=size):
            transit.split(size)
        case actions.Mutate(target=target):
            transit.mutate(target.path_in(event.message) if target and event.message else None)
        case actions.Replace(raw=raw):
            transit.replace(raw)
        case _:
            getattr(transit, action.name)()


class PluginHandler(Handler):
    def __init__(self, loaded: Loaded, notice: Callable[[str], None]) -> None:
        super().__init__(f"plugin {loaded.name}", notice)
        self.plugin = loaded.plugin
        # A plugin that handles undecoded bytes too, and is for no one game, simulates the network.
        self.needs_messages = bool(self.plugin.protocol) or self.plugin.data is Plugin.data
        self.plugin.log = lambda _, text: notice(f"{loaded.name}: {text}")  # type: ignore[method-assign, assignment]
        self._instances: OrderedDict[Hashable, Plugin] = OrderedDict()

    def matches(self, event: Event) -> bool:
        wanted, protocol = self.plugin.protocol, event.channel.protocol
        return event.kind != "control" and (
            wanted is None or (protocol is not None and protocol.name == wanted)
        )

    def act(self, decision: Decision, event: Event, state: HandlerState) -> None:
        before = vars(decision).copy()
        try:
            plugin = self._instance(event)
            (plugin.data if event.message is None else plugin.message)(Transit(decision))
        except (Exception, SystemExit) as error:
            decision.__dict__ = before
            self._complain(decision, describe_failure(error))
        else:
            self.hits += vars(decision) != before

    def _instance(self, event: Event) -> Plugin:
        channel, instances = event.channel, self._instances
        key = ("session", channel.game.session.number) if channel.game else channel.link.number
        if key in instances:
            instances.move_to_end(key)
        else:
            # What it learned before detection had finished stays with it.
            early = channel.link.number
            instances[key] = instances.pop(early) if early in instances else self.plugin()
            forget_oldest(instances, PLUGIN_SESSIONS)
        return instances[key]
