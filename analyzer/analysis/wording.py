"""A verdict in words, the same in the terminal, in JUnit XML and on the page. All are safe to print."""

from __future__ import annotations

from typing import NamedTuple

from analyzer.analysis.verdict import ENDING_RULES, BrokenRule, CaptureVerdict, PeerVerdict, SessionVerdict
from analyzer.languages.quoting import visible
from analyzer.output.style import counted
from analyzer.output.summary import tally
from dissectors.toolkit import count_bytes
from dissectors.toolkit.findings import LEVELS
from dissectors.toolkit.unknown_payload import UnknownPayload

MARKS = {"fail": "✗", "warn": "!", "pass": "✓", "silent": "?"}
NAMED_PEERS = 4
NOTHING_TO_JUDGE = "No game message was decoded, so there is nothing to judge."


class Charge(NamedTuple):
    breach: BrokenRule
    who: str
    relief: str = ""
    """For a dialect, a sentence that says so if nothing else is wrong."""


def charges(session: SessionVerdict) -> list[Charge]:
    """Every breach of a session, the gravest first."""
    found = [
        Charge(one, label(peer), _relief(session, peer, one))
        for peer in session.peers
        for one in peer.breaches
    ]
    found.sort(key=lambda one: (one.breach.allowed, LEVELS.index(one.breach.level), one.breach.first_no))
    return found + [Charge(note, "the capture") for note in session.capture_notes]


def label(peer: PeerVerdict) -> str:
    """Such as `client (player1)`."""
    return visible(peer.name if peer.role in (None, peer.name) else f"{peer.name} ({peer.role})")


def conclusion(session: SessionVerdict) -> str:
    """Whose bug it is, and who abandoned or stalled the game, in a sentence each."""
    endings = [_sentence(visible(one.first.text)) for one in session.endings[:NAMED_PEERS]]
    others = [one for peer in session.peers for one in peer.breaches if one.rule not in ENDING_RULES]
    if endings and not any(one.fails for one in others):
        return " ".join(endings)
    return " ".join([_blame(session), *endings])


def _blame(session: SessionVerdict) -> str:
    culprits = session.culprits
    if len(culprits) == 1:
        text = f"{_names(culprits)} is at fault"
    elif culprits:
        who = "both peers" if len(culprits) == len(session.peers) == 2 else _names(culprits)
        firsts = [min(one.first_no for one in peer.breaches if one.fails) for peer in culprits[:2]]
        text = f"{who} are at fault" + (f", {_names(culprits[:1])} first" if firsts[0] < firsts[1] else "")
    elif not session.messages:
        text = "no message was decoded"
    elif warned := [peer for peer in session.peers if peer.standing == "warn"]:
        text = f"no errors, but {_names(warned)} {'has' if len(warned) == 1 else 'have'} warnings"
    elif any(one.allowed and one.level != "note" for peer in session.peers for one in peer.breaches):
        text = "only allowed rules were broken"
    elif any(peer.lapses for peer in session.peers):
        text = "only rules that had lapsed were broken"
    elif isinstance(session.game.protocol, UnknownPayload):
        text = "no fault was found in the framing; the payloads are in no known format, and went unjudged"
    elif not session.game.protocol.judges_messages:
        text = "no fault was found in the framing or the syntax"
    else:
        text = "no rule was broken"
    silent = [peer for peer in session.peers if peer.standing == "silent"]
    if silent and session.messages:
        text += f"; no message from {_names(silent)} was seen"
    if session.game.protocol.partial and (size := session.game.undecoded_bytes):
        text += f"; {count_bytes(size)} that the declaration doesn't cover went unjudged"
    return _sentence(text)


def _sentence(text: str) -> str:
    # A player's name keeps its case.
    return f"{text[0].upper() + text[1:] if text.startswith(('the ', 'both ', 'no ', 'only ')) else text}."


def interference(session: SessionVerdict) -> str:
    if not session.interfered:
        return ""
    events = counted(session.interfered, "event")
    return f"The proxy interfered with {events}. Peers are judged on what they sent and were sent."


def lapses(session: SessionVerdict) -> list[tuple[str, str]]:
    """Each rule that lapsed for a peer, and a sentence that says why and what it would have charged."""
    return [
        (
            one.first.rule,
            visible(
                f"Not held against {_names([peer])}, as {one.first.reason}. "
                f"{f'Seen {one.count:,} times, first' if one.count > 1 else 'Seen'} in frame {one.frame}: "
                f"{one.first.text}"
            ),
        )
        for peer in session.peers
        for one in peer.lapses
    ]


def scope(verdict: CaptureVerdict) -> str:
    """What wasn't judged for want of a declaration, if anything."""
    if not (verdict.undeclared and verdict.messages):
        return ""
    return (
        f"The messages in {' and '.join(verdict.undeclared)} have no declaration, so only their framing, "
        "their syntax and the rules of their carriers were judged. Their values, order and timing were not."
    )


def conduct(peer: PeerVerdict) -> str:
    """Such as `3 errors, 1 note in 12 messages`."""
    allowed = sum(breach.count for breach in peer.breaches if breach.allowed)
    found = ", ".join(filter(None, (tally(peer.levels), f"{allowed:,} allowed" if allowed else "")))
    if not peer.messages:
        return f"{found}; no messages" if found else "no messages"
    return f"{found or 'no findings'} in {counted(peer.messages, 'message')}"


def requirement(breach: BrokenRule) -> str:
    """Such as `§3: A command ends in CR LF.`"""
    section = f"§{breach.section}" if breach.section[:1].isdigit() else breach.section
    return ": ".join(filter(None, (section, breach.summary)))


def gravity(breach: BrokenRule) -> str:
    """Such as `3 errors, allowed`."""
    return counted(breach.count, breach.level) + (", allowed" if breach.allowed else "")


def totals(verdict: CaptureVerdict) -> str:
    found = [tally(verdict.levels), f"{verdict.allowed:,} allowed" if verdict.allowed else ""]
    parts = [
        f"{', '.join(filter(None, found)) or 'no findings'} in {counted(verdict.messages, 'message')}, "
        f"{counted(verdict.session_count, 'session')}"
    ]
    if verdict.lapsed:
        parts.append(f"{counted(verdict.lapsed, 'finding')} lapsed")
    if verdict.undeclared:
        parts.append(f"only framing and syntax judged in {', '.join(verdict.undeclared)}")
    if verdict.outcome == "UNFINISHED" and verdict.status == 1:
        parts.append("fails with --strict")
    return "; ".join(parts)


def unlisted(verdict: CaptureVerdict) -> str:
    """What there is to say of the sessions past the limit, if there are any."""
    if not (count := verdict.session_count - len(verdict.sessions)):
        return ""
    failures = ", ".join(f"{rule} ×{times:,}" for rule, times in verdict.unlisted_failures.most_common())
    return f"Judged but not listed: {counted(count, 'session')}, with {failures or 'no failure'}."


def _relief(session: SessionVerdict, peer: PeerVerdict, breach: BrokenRule) -> str:
    if breach.is_dialect and breach.level != "note":
        for peers, whose in ((session.peers, ""), ([peer], " of its")):
            errors = {found.rule for one in peers for found in one.breaches if found.level == "error"}
            if errors <= {breach.rule} and (count := sum(one.messages for one in peers)) > 1:
                return f"Read that way, all {count:,}{whose} messages are valid."
    return ""


def _names(peers: list[PeerVerdict]) -> str:
    names = [f"the {label(peer)}" if peer.name == peer.side else label(peer) for peer in peers[:NAMED_PEERS]]
    if len(peers) > NAMED_PEERS:
        names.append(f"{len(peers) - NAMED_PEERS:,} more")
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
