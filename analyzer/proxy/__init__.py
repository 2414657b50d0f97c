"""The man in the middle: a relay without I/O, the rules and plugins that steer it, and its sockets."""
