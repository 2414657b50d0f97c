"""All use of mitmproxy: certificates, TLS settings and SOCKS5.

It works only until a connection is set up. Its server loop isn't run, and no message passes through it.
"""

from analyzer.proxy.mitm.handshakes import Handshakes

__all__ = ["Handshakes"]
