"""The rules that belong to no game."""

from analyzer.transport import capture_rules, tls, websocket
from dissectors.toolkit import Rule
from dissectors.toolkit.common_rules import CAPTURE_RULES, SESSION_RULES


def transport_rules() -> list[Rule]:
    rules = (*SESSION_RULES, *CAPTURE_RULES, *capture_rules.RULES, *tls.RULES, *websocket.RULES)
    return list({rule.name: rule for rule in rules}.values())
