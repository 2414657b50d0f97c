"""The sockets that drive the relay, and the control socket."""
