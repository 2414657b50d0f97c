"""The rules that belong to no game."""

from analyzer.transport import capture_rules
from analyzer.transport.tls.rules import RULES as TLS_RULES
from dissectors.carriers import built_in_carriers
from dissectors.toolkit import Rule
from dissectors.toolkit.common_rules import CAPTURE_RULES, SESSION_RULES


def transport_rules() -> list[Rule]:
    carried = [rule for carrier in built_in_carriers() for rule in carrier.rules]
    rules = (*SESSION_RULES, *CAPTURE_RULES, *capture_rules.RULES, *TLS_RULES, *carried)
    return list({rule.name: rule for rule in rules}.values())
