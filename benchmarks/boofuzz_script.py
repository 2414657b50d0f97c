"""boofuzz with a grammar for planted_server.py: `boofuzz_script.py FORMAT PORT SECONDS [BUG...]`.

It prints how many cases it ran. Its web interface and its log on the terminal are off, its database is in
memory, and it restarts the server with no pause. Its other settings are the defaults.
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import boofuzz as boo

FORMAT, PORT, SECONDS, *BUGS = sys.argv[1:]
GAME = {"LOGIN": {"name": "ann"}, "MOVE": {"x": 3, "y": 4}, "SAY": {"text": "hello"}, "BAG": {"size": 8}}
GAME["PUT"] = {"slot": 2}


def grammar(number, kind, fields):
    def value(name, default):
        if isinstance(default, str):
            return boo.String(name, default)
        if FORMAT == "binary":
            return boo.Word(name, default, endian=">")
        return boo.Word(name, default, output_format="ascii", signed=True)

    if FORMAT == "binary":
        body = [boo.Byte("kind", number), *(value(*field) for field in fields.items())]
        return [boo.Size("length", "body", length=2, endian=">"), boo.Block("body", children=body)]
    parts = [boo.Static("kind", f'{{"type":"{kind}"' if FORMAT == "json" else kind)]
    for name, default in fields.items():
        quote = '"' * (FORMAT == "json" and isinstance(default, str))
        parts.append(boo.Static(f"before_{name}", f',"{name}":{quote}' if FORMAT == "json" else " "))
        parts += [value(name, default), boo.Static(f"after_{name}", quote)]
    return [*parts, boo.Static("end", "}\n" if FORMAT == "json" else "\n")]


class Server(boo.BaseMonitor):
    process, logged = None, 0

    def start_target(self):
        if self.process and self.process.poll() is None:
            return True
        command = [sys.executable, "-S", Path(__file__).with_name("planted_server.py"), FORMAT, PORT, *BUGS]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        while self.process.poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", int(PORT))):
                    return True
            time.sleep(0.004)
        return False

    def restart_target(self, target=None, fuzz_data_logger=None, session=None):
        self.stop_target()
        self.start_target()
        # boofuzz would sleep for three seconds if it were told of the restart.
        return False

    def stop_target(self):
        self.process.kill()
        self.process.wait()
        return True

    def post_send(self, target=None, fuzz_data_logger=None, session=None):
        if time.time() > until:
            finish(session)
        # It would also sleep for five if its next case met a server that is still dying.
        if BUGS and (size := Path(os.environ["BUG_LOG"]).stat().st_size) > self.logged:
            self.logged = size
            self.process.wait()
        return self.process.poll() is None


def finish(session):
    server.stop_target()
    print(session.num_cases_actually_fuzzed, "cases", flush=True)
    os._exit(0)


server, until = Server(), time.time() + float(SECONDS)
server.start_target()
target = boo.Target(boo.TCPSocketConnection("127.0.0.1", int(PORT)), monitors=[server])
session = boo.Session(
    target=target,
    web_port=None,
    keep_web_open=False,
    fuzz_loggers=[],
    restart_sleep_time=0,
    db_filename=":memory:",
)
previous = session.root
for number, (kind, fields) in enumerate(GAME.items()):
    request = boo.Request(kind, children=grammar(number, kind, fields))
    session.connect(previous, request)
    previous = request
try:
    session.fuzz()
finally:
    finish(session)
