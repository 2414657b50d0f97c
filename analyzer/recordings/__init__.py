"""The proxy's `-w` files: writing them, and getting back from them what the proxy did."""
