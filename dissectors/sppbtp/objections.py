"""The ?ERR that a peer owes for the other's fault."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.sppbtp import rules
from dissectors.toolkit import Alteration, Peer, Session, Side


class Debt(NamedTuple):
    what: str
    due: float
    """The time from which the debtor has surely seen the fault."""
    time: float
    reply: str = "silence"
    """What the debtor has sent since, too early to prove that it had seen the fault."""
    excuse: Alteration | None = None
    """What the proxy did to the faulty command."""


class Objections:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.debts: dict[Side, Debt] = {}
        """The ?ERR that each side owes."""

    def owe(self, culprit: Peer, what: str, time: float, *, awaited: bool) -> None:
        """A peer that `awaited` the faulty command can't have spoken before it arrived."""
        due = time if awaited else time + rules.IN_FLIGHT
        self.debts.setdefault(culprit.other.side, Debt(what, due, time))

    def altered(self, debtor: Side, alteration: Alteration) -> None:
        debt = self.debts.get(debtor)
        if debt is None or alteration.time != debt.time:
            return
        if alteration.action == "delay":
            self.debts[debtor] = debt._replace(due=debt.due + alteration.seconds)
        elif alteration.action != "duplicate":
            self.debts[debtor] = debt._replace(excuse=alteration)

    def hasten(self, debtor: Side, time: float) -> None:
        """The debtor has been handed the ball since, so whatever it does next comes after the fault."""
        if debt := self.debts.get(debtor):
            self.debts[debtor] = debt._replace(due=min(debt.due, time))

    def answer(self, debtor: Peer, answer: str, time: float) -> None:
        debt = self.debts.get(debtor.side)
        if debt and (answer == "ERR" or time >= debt.due):
            del self.debts[debtor.side]
            self._session.exercised.add(rules.MISSING_ERR)
            if answer != "ERR":
                text = f"{answer} follows {debt.what} from the {debtor.other.side}; expected ?ERR"
                if debt.excuse:
                    self._session.report_lapse(rules.MISSING_ERR, debtor, text, debt.excuse)
                else:
                    self._session.report(rules.MISSING_ERR, debtor, text, once=True)
        elif debt and debt.reply == "silence":
            self.debts[debtor.side] = debt._replace(reply=answer)

    def give_up(self, debtor: Peer, time: float) -> None:
        """The culprit is leaving. It may do so before an answer could reach it."""
        debt = self.debts.get(debtor.side)
        if debt and time >= debt.due + rules.IN_FLIGHT:
            self.answer(debtor, debt.reply, time)
        self.debts.pop(debtor.side, None)
