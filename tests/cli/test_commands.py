import re
import subprocess
import sys

import pytest

from analyzer.cli.main import SUMMARIES, main
from analyzer.sessions.registry import Registry
from analyzer.sessions.rulebook import transport_rules
from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.paths import SAMPLES
from tests.support.recorded import CLEAN_GAME


@pytest.mark.parametrize("name", SUMMARIES)
def test_each_help_has_an_example(name, capsys):
    assert main([name, "--help"]) == 0
    assert f"netcord {name}" in capsys.readouterr().out.partition("Example")[2]


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from analyzer.cli.main import main, SUMMARIES\n"
        "for name in SUMMARIES: main([name, '--help'])\n"
        "sys.exit(' '.join({'scapy', 'mitmproxy', 'textual', 'rich', 'asyncio'} & sys.modules.keys()) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=ENVIRONMENT, check=False)
    assert (done.returncode, done.stderr) == (0, b"")


def test_reading_a_game_imports_no_bot_and_no_reader_of_a_carrier_that_it_lacks():
    script = "import sys; from analyzer.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, "read", SAMPLES / "pong/bots.pcapng", "-c", "1"]
    modules = subprocess.check_output(command, env=ENVIRONMENT, text=True).splitlines()[-1].split()
    late = re.compile(r"dissectors\.(carriers.*\.(reader|writer)|\w+\.(bot|view)|pong\.session)")
    assert list(filter(late.fullmatch, modules)) == ["dissectors.pong.session"]


@pytest.mark.parametrize("name", ["pong", "wspong", "pacman", "panic", "sppbtp"])
def test_the_parts_that_are_imported_late_pass_the_checks_of_a_declaration(name):
    protocol = type(Registry()[name])
    parts = {part: getattr(protocol, part) for part in ("session", "view", "bot", "replay")}
    assert type("Copy", (protocol,), parts).bot.__module__ == f"dissectors.{name}.bot"


def test_a_mistyped_command_gets_a_suggestion():
    assert "Did you mean read?" in run("raed").err
    assert f"netcord read {CLEAN_GAME}" in run(CLEAN_GAME).err


@pytest.mark.parametrize(
    ("words", "ending"),
    [
        ("record", "and so does `netcord sniff -w FILE`, as root."),
        ("read GAME --json", "Use --format jsonl."),
        ("stats GAME --json", "Use --format json."),
        ("read GAME --rule drop", "It belongs to: proxy, rewrite, demo, replay."),
        ("read GAME --fromat csv", "Did you mean --format?"),
        ("read GAME --follow", "no such option '--follow'."),
        ("read GAME -p tcp", "such as json, or give -p raw."),
        ("read GAME -p websocket", "such as json, or give -p raw."),
        ("read GAME -p game.proto", "give --load game.proto."),
        ("read GAME -p minecraft", "add --load minecraft, or --plugin minecraft for a proxy plugin."),
        ("read GAME -p xml", "`netcord learn` drafts a file for --load."),
        ("export lua json", "use `netcord read FILE -w OUT.pcapng`."),
    ],
)
def test_an_error_ends_with_the_next_step(words, ending):
    result = run(*[CLEAN_GAME if word == "GAME" else word for word in words.split()])
    assert result.code == 2
    assert result.err.splitlines()[0].endswith(ending)


@pytest.mark.parametrize(
    ("capture", "schema"),
    [("godot4/enet.pcapng", "godot4/project"), ("protobuf/arena.pcap", "protobuf/arena.proto")],
)
def test_the_summary_asks_for_a_schema_until_it_has_one(capture, schema):
    assert "give --load your" in run("read", SAMPLES / capture).err
    assert "--load" not in run("read", SAMPLES / capture, "--load", SAMPLES / schema).err


def test_the_summary_offers_learn_for_unknown_payloads():
    assert "netcord learn" in run("read", SAMPLES / "raknet/arena.pcap").err


def test_each_rule_of_a_layer_is_listed_under_its_first_word(capsys):
    for layer in {rule.name.partition(".")[0] for rule in transport_rules()}:
        assert main(["protocols", layer]) == 0
    listed = capsys.readouterr().out.split()
    assert [rule.name for rule in transport_rules() if rule.name not in listed] == []


@pytest.mark.parametrize(
    ("words", "expected"),
    [("netcord rep", {"report", "replay"}), ("netcord read -p pa", {"pacman", "panic"}),
     ("netcord read -Y pong.v", {"pong.velocity", "pong.vx", "pong.vy"})],
)  # fmt: skip
def test_the_shell_completes(words, expected):
    last = str(words.count(" "))
    result = run(_NETCORD_COMPLETE="bash_complete", COMP_WORDS=words, COMP_CWORD=last)
    assert {line.removeprefix("plain,") for line in result.out.split()} == expected


@pytest.mark.parametrize("protocol", list(Registry()), ids=lambda protocol: protocol.name)
def test_a_protocols_page_has_every_message_and_rule_within_80_columns(protocol):
    out = run("protocols", protocol.name, COLUMNS="80").out
    names = [message.type for message in protocol.messages] + list(
        map(protocol.rule_name, protocol.all_rules())
    )
    assert [name for name in names if name not in out] == []
    assert [line for line in out.splitlines() if len(line) > 80 and str(SAMPLES) not in line] == []
    assert str(SAMPLES / protocol.name) in out


def test_a_diagram_is_drawn_to_scale():
    assert "|0 1|unused |     position      |           velocity            |" in run("protocols", "pong").out


def test_a_hook_that_returns_nonsense_is_laid_at_the_users_door(tmp_path):
    (tmp_path / "odd.py").write_text(
        "from netcord import *\n"
        "class Byte(Message):\n    value = UInt(8)\n"
        "class Referee(Session):\n    def result(self): return 5\n"
        "class Odd(Protocol):\n    name, messages, session = 'odd', [Byte], Referee\n"
    )
    result = run("read", CLEAN_GAME, "--load", tmp_path / "odd.py", "-p", "odd")
    assert result.code == 2
    assert "odd.py" in result.err


def in_shell(redirection, *arguments, cwd):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *NETCORD, *arguments]
    return subprocess.run(command, capture_output=True, cwd=cwd, env=ENVIRONMENT, timeout=90, check=False)


def test_the_proxy_runs_with_its_standard_streams_closed(tmp_path):
    done = in_shell("<&- >&-", "demo", "pong", "--duration", "0.2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_file_on_stdin_is_not_written_over(tmp_path):
    (tmp_path / "game").write_bytes(CLEAN_GAME.read_bytes())
    done = in_shell("<game", "read", "-", "-w", "game", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "game").read_bytes()) == (2, CLEAN_GAME.read_bytes())
    assert b"is an input" in done.stderr


def test_a_tilde_that_names_no_home_is_part_of_the_name(tmp_path):
    assert run("read", CLEAN_GAME, "-w", "~draft.pcapng", cwd=tmp_path).code == 0
    assert (tmp_path / "~draft.pcapng").is_file()
    assert run("read", CLEAN_GAME, "--load", "~absent.py", cwd=tmp_path).code == 2
