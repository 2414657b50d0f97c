from tests.support.verdict_rows import NETWORKS, Row

ROWS = [Row("pong", f"bots-{name}", network) for name, network in NETWORKS.items()]
