"""One interface's frames, from scapy's listening sockets and without its dissection."""

import importlib
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any

from analyzer.capture.packets import ETHERNET, RAW_IP, Packet, PacketExtras

_SNAPLEN = 262_144
_BATCH_PACKETS = 512
_KERNEL_BUFFER_BYTES = 16 * 1024 * 1024

# From linux/if_packet.h, linux/if_arp.h, linux/filter.h and asm/socket.h.
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_OUTGOING = 263, 6, 4
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 26, 33, 35
_LOOPBACK = 772
_BPF_RETURN = 0x06
# By hardware type. The rest (tun, WireGuard, PPP, tunnels) give bare IP.
_LINK_TYPES = {1: ETHERNET, _LOOPBACK: ETHERNET, 801: 105, 802: 119, 803: 127}


class Tap:
    """Uses only what scapy's sockets offer on every system."""

    def __init__(self, name: str, bpf: str | None, promiscuous: bool) -> None:
        from scapy.config import conf

        # A socket names its link type by a scapy class, which must have been registered.
        importlib.import_module("scapy.layers.l2")
        self.name = name
        self.socket: Any = conf.L2listen(iface=name, filter=bpf, promisc=promiscuous)
        self._link_types = conf.l2types.layer2num
        self._extras = PacketExtras(name)
        self._dropped = 0

    def read_into(self, batch: list[Packet]) -> None:
        """Adds what has arrived, once `select` has said that there is something."""
        layer, data, stamp = self.socket.recv_raw(_SNAPLEN)
        if data:
            link_type = self._link_types.get(layer, RAW_IP)
            batch.append((float(stamp or time.time()), link_type, data, len(data), self._extras))

    def new_drops(self) -> int:
        if not hasattr(self.socket, "get_stats"):
            return 0
        before, self._dropped = self._dropped, self.socket.get_stats()[1] or self._dropped
        return self._dropped - before


class LinuxTap(Tap):
    """Reads the packet socket itself: scapy would cut a full loopback frame short, and show each twice."""

    def __init__(self, name: str, bpf: str | None, promiscuous: bool) -> None:
        from scapy.interfaces import resolve_iface

        hardware = resolve_iface(name).type
        self._loopback = hardware == _LOOPBACK
        self._link_type = _LINK_TYPES.get(hardware, RAW_IP)
        program = _compile(bpf, self._link_type) if bpf else None
        super().__init__(name, bpf, promiscuous and not self._loopback)
        self._kernel: socket.socket = self.socket.ins
        self._buffer = memoryview(bytearray(_SNAPLEN))
        if program:
            self._kernel.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
        self._kernel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER_BYTES)
        with suppress(OSError):  # Only an administrator may pass the system's cap.
            self._kernel.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _KERNEL_BUFFER_BYTES)
        self._kernel.setblocking(False)
        self.new_drops()

    def read_into(self, batch: list[Packet]) -> None:
        assert sys.platform != "win32"
        for _ in range(_BATCH_PACKETS):
            try:
                length, notes, _, address = self._kernel.recvmsg_into([self._buffer], 256, socket.MSG_TRUNC)
            except BlockingIOError:
                return
            if not (self._loopback and address[2] == _PACKET_OUTGOING):
                batch.append(
                    (_stamp(notes), self._link_type, bytes(self._buffer[:length]), length, self._extras)
                )

    def new_drops(self) -> int:
        try:
            # Reading the counters clears them.
            return int(struct.unpack("II", self._kernel.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1])
        except OSError:
            return 0


def _compile(bpf: str, link_type: int) -> Any:
    """The filter, with scapy's cap of 65,535 bytes a frame lifted."""
    from scapy.arch.common import compile_filter
    from scapy.data import DLT_RAW
    from scapy.libs.structures import sock_fprog

    program = compile_filter(bpf, linktype=DLT_RAW if link_type == RAW_IP else link_type)
    for instruction in program.bf_insns[: program.bf_len]:
        if instruction.code == _BPF_RETURN and instruction.k:
            instruction.k = _SNAPLEN
    return sock_fprog(program.bf_len, program.bf_insns)


def _stamp(notes: list[tuple[int, int, bytes]]) -> float:
    """The kernel's time of arrival, to the microsecond as in tcpdump."""
    for level, kind, value in notes:
        if (level, kind) == (socket.SOL_SOCKET, _SO_TIMESTAMPNS):
            seconds, nanoseconds = struct.unpack("qq" if len(value) == 16 else "ii", value)
            return int(seconds * 10**6 + nanoseconds // 1000) / 10**6
    return time.time()
