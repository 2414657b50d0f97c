"""Live capture from network interfaces."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from time import monotonic
from typing import Any, NamedTuple

from analyzer.capture.packets import IDLE_SECONDS, Packet
from analyzer.capture.taps import LinuxTap, Tap
from dissectors.toolkit import NetcordError
from dissectors.toolkit.errors import suggestion

_DROP_REPORT_SECONDS = 2.0
_PROXY = "Or go without capturing: `netcord proxy --listen PORT --to HOST:PORT` needs no privileges."
_PRIVILEGES = {
    "linux": "Run netcord with sudo, or use `sudo tcpdump -U -w - | netcord read -`.",
    "darwin": "Run netcord with sudo, or install Wireshark's ChmodBPF.",
    "win32": "Run netcord as administrator.",
}
_LIBPCAP = {
    "linux": "Install it (`apt install libpcap0.8`, `dnf install libpcap`), or use -Y in place of -f.",
    "win32": "Install Npcap from npcap.com.",
}


class Interface(NamedTuple):
    name: str
    addresses: tuple[str, ...]
    description: str
    up: bool


def list_interfaces() -> list[Interface]:
    return [
        Interface(
            each.name,
            (*each.ips[4], *each.ips[6]),
            "" if each.description == each.name else each.description,
            "UP" in str(each.flags).split("+") if sys.platform != "win32" else each.is_valid(),
        )
        for each in _scapy().ifaces.values()
    ]


def interface_table() -> list[str]:
    rows = [*list_interfaces(), Interface("any", (), "every interface that is up", True)]
    width = max(len(each.name) for each in rows)
    return [
        f"{name:{width}}  {'up' if up else 'down':4}  {', '.join(filter(None, (about, *addresses)))}".rstrip()
        for name, addresses, about, up in rows
    ]


class Sniffer:
    """Iterates for ever over batches of packets. An empty batch means that nothing came for a while.

    The name `any`, or no name at all, stands for every interface that is up.
    """

    live = True
    progress = None

    def __init__(self, interfaces: Sequence[str], bpf: str | None, *, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._taps: list[Tap] = []
        self._reported = monotonic()
        known = {interface.name: interface for interface in list_interfaces()}
        if sys.platform == "win32" and not _scapy().use_pcap:
            raise NetcordError(f"capturing needs Npcap. {_LIBPCAP['win32']} {_PROXY}")
        for name in interfaces:
            if name != "any" and name not in known:
                raise NetcordError(f"there is no interface {name!r}.{suggestion(name, [*known, 'any'])}")
        everything = not interfaces or "any" in interfaces
        names = [name for name in known if known[name].up] if everything else dict.fromkeys(interfaces)
        if not names:
            raise NetcordError(f"no network interface is up. {_PROXY}")
        try:
            for name in names:
                self._taps.append(_open(name, bpf or None, promiscuous=not everything))
        except NetcordError:
            self.close()
            raise

    def __iter__(self) -> Iterator[list[Packet]]:
        while taps := {tap.socket: tap for tap in self._taps}:
            batch: list[Packet] = []
            for ready in next(iter(taps)).select(list(taps), IDLE_SECONDS):
                try:
                    taps[ready].read_into(batch)
                except OSError as error:
                    self._warn(f"Can't capture on {taps[ready].name} for now: {error.strerror}.")
            if len(taps) > 1:
                batch.sort(key=itemgetter(0))
            if monotonic() - self._reported >= _DROP_REPORT_SECONDS:
                self._report_drops()
            yield batch

    def close(self) -> None:
        self._report_drops()
        taps, self._taps = self._taps, []
        for tap in taps:
            tap.socket.close()

    def _report_drops(self) -> None:
        self._reported = monotonic()
        for tap in self._taps:
            if dropped := tap.new_drops():
                self._warn(
                    f"The kernel dropped {dropped:,} packets on {tap.name}, which came too fast. "
                    "Capture less with -f, as in -f 'port 5432'."
                )


def _scapy() -> Any:
    import scapy.config

    logging.getLogger("scapy").setLevel(logging.CRITICAL)
    import scapy.arch

    return scapy.config.conf


def _open(name: str, bpf: str | None, promiscuous: bool) -> Tap:
    from scapy.error import Scapy_Exception

    try:
        return (LinuxTap if sys.platform == "linux" else Tap)(name, bpf, promiscuous)
    except ImportError:
        advice = _LIBPCAP.get(sys.platform, "Install it.")
        raise NetcordError(f"a capture filter needs libpcap, which is missing. {advice}") from None
    except (OSError, Scapy_Exception) as error:
        if isinstance(error, PermissionError) or "permission" in str(error).lower():
            advice = _PRIVILEGES.get(sys.platform, "Run netcord as root.")
            raise NetcordError(f"capturing on {name} needs privileges. {advice} {_PROXY}") from None
        if "filter" in str(error).lower():
            raise NetcordError(
                f"bad capture filter: {error}. -f takes tcpdump's language, as in 'tcp port 5432'; "
                "a display filter goes with -Y."
            ) from None
        raise NetcordError(f"can't capture on {name}: {error}. {_PROXY}") from None
