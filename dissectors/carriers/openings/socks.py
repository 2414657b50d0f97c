"""The dialogues of SOCKS 4, 4a and 5."""

from __future__ import annotations

from typing import Any

from dissectors.carriers.openings.reader import FieldCursor, OpeningReader, endpoint

Control = tuple[str, dict[str, Any]]

_COMMANDS = {1: "connect", 2: "bind", 3: "udp associate"}
_BIND = 2
_PASSWORD = 2
_GRANTED_4 = 90
_LONGEST_NAME = 255


class SocksReader(OpeningReader):
    def __init__(self) -> None:
        super().__init__(self._greeting, self._choice)
        self._methods: list[int] = []
        self._replies = 1
        """How many are still to come. BIND has a second, when the other party has connected."""

    def _greeting(self, scanner: FieldCursor) -> Control:
        if scanner.one_of(4, 5) == 4:
            return self._request_4(scanner)
        self._methods = list(scanner.take(scanner.number()))
        self.steps[0] = self._login_or_request
        return "GREETING", {"version": 5, "methods": self._methods}

    def _choice(self, scanner: FieldCursor) -> Control:
        scanner.one_of(5)
        method = scanner.one_of(*self._methods, 0xFF)
        self.steps[1] = self._login_reply if method == _PASSWORD else self._reply_5
        return "METHOD", {"method": method}

    def _login_or_request(self, scanner: FieldCursor) -> Control:
        # The first byte says which it is, since a client needn't wait for the server's choice.
        if scanner.one_of(1, 5) == 1:
            user = scanner.take(scanner.number()).decode(errors="replace")
            scanner.take(scanner.number())
            self.is_certain |= _PASSWORD in self._methods and self.steps[1] == self._login_reply
            return "LOGIN", {"user": user}
        command = scanner.one_of(*_COMMANDS)
        fields = {"command": _COMMANDS[command], "target": _address(scanner)}
        self.steps[0], self._replies, self.is_certain = None, 1 + (command == _BIND), True
        return "REQUEST", fields

    def _login_reply(self, scanner: FieldCursor) -> Control:
        scanner.one_of(1, 5)
        status = scanner.number()
        self.steps[1] = self._reply_5
        return "LOGIN_REPLY", {"status": status}

    def _reply_5(self, scanner: FieldCursor) -> Control:
        scanner.one_of(5)
        return self._replied({"status": scanner.number(), "address": _address(scanner)})

    def _request_4(self, scanner: FieldCursor) -> Control:
        command, port, address = scanner.one_of(1, 2), scanner.number(2), scanner.take(4)
        user = scanner.until(b"\0", _LONGEST_NAME)
        # In 4a, an address of 0.0.0.x says that a name follows.
        is_named = address[:3] == bytes(3) and address[3]
        target = endpoint(scanner.until(b"\0", _LONGEST_NAME) if is_named else address, port)
        self.steps, self._replies = [None, self._reply_4], 1 + (command == _BIND)
        return "REQUEST", {"version": 4, "command": _COMMANDS[command], "target": target, "user": user}

    def _reply_4(self, scanner: FieldCursor) -> Control:
        scanner.one_of(0)
        status, port = scanner.one_of(*range(_GRANTED_4, _GRANTED_4 + 4)), scanner.number(2)
        fields = {"status": status, "address": endpoint(scanner.take(4), port)}
        self.is_certain = True
        return self._replied(fields)

    def _replied(self, fields: dict[str, Any]) -> Control:
        self._replies -= 1
        if not self._replies:
            self.steps[1] = None
        return "REPLY", fields


def _address(scanner: FieldCursor) -> str:
    scanner.one_of(0)
    kind = scanner.one_of(1, 3, 4)
    host = scanner.take(scanner.number() if kind == 3 else 4 if kind == 1 else 16)
    return endpoint(host.decode(errors="replace") if kind == 3 else host, scanner.number(2))
