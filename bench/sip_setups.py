#!/usr/bin/env python3
"""Measures group call set-ups by SIP: how many a second, and the time that the gateway adds.

It plays an RFSS and an MCPTT server in a network namespace of its own, so it needs root, and
crossband and crossbandctl on PATH. The RFSS calls a group, talks for one superframe and hangs up.
The added time is from its INVITE to the gateway's, plus from the server's 200 to the gateway's,
by the kernel's times of arrival. The exit status is 1 if a call failed or a frame was lost.
"""

import argparse
import heapq
import itertools
import json
import os
import re
import select
import socket
import struct
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from programs import BenchError, Figures, daemon, run

GATEWAY, FAR = "198.18.0.1", "198.18.0.2"
GATEWAY_SIP, SERVER_SIP, RFSS_SIP = (("127.0.0.%d" % host, 5060) for host in (1, 2, 3))
PHONE_PORT, RADIO_PORT = 7000, 8000
FRAME_SECONDS = 0.02
HANG_SECONDS = 0.5
SO_TIMESTAMPNS, SO_RCVBUFFORCE = 35, 33

# One superframe of the ISSI's voice blocks: each one's type, and the octets after the frame.
BLOCKS = [(0xC2 + n, 2) for n in range(8)] + [(0x6A, 5), (0xCB, 2), (0xCC, 2)]
BLOCKS += [(0x6D + n, 6) for n in range(6)] + [(0x73, 5)]
IMBE_FRAME = bytes.fromhex("6c42e85de2e8269363d981")

SDP = f"v=0\r\no=- 1 1 IN IP4 {FAR}\r\ns=-\r\nc=IN IP4 {FAR}\r\nt=0 0\r\n"
PHONE_SDP = SDP + f"m=audio {PHONE_PORT} RTP/SAVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"
RADIO_SDP = SDP + f"m=audio {RADIO_PORT} RTP/AVP 100\r\na=rtpmap:100 X-TIA-P25-IMBE/8000\r\n"


def issi_payload(kind: int, tsn: int, *blocks: tuple[int, bytes]) -> bytes:
    every = [(1, bytes([kind, 4, tsn << 1, 0])), *blocks]
    headers = b"".join(struct.pack(">BBH", 0x80 | type_, 0, len(data)) for type_, data in every)
    return bytes([len(every)]) + headers + b"".join(data for _, data in every)


def spurt() -> list[bytes]:
    progress, end = 2, 3
    talker = (11, bytes.fromhex("bee07ad5 0000c9 04"))
    header_word = (5, bytes(9) + bytes.fromhex("80 0000 00 0001 2930 10"))
    voice = [(0, bytes([type_]) + IMBE_FRAME + bytes(rest)) for type_, rest in BLOCKS]
    packets = [issi_payload(progress, 2, talker, block) for block in [header_word, *voice]]
    return packets + [issi_payload(end, 2)]


def field(pattern: str, message: str) -> str:
    found = re.search(pattern, message)
    if not found:
        raise BenchError(f"no {pattern} in {message[:300]}")
    return found[1]


def with_body(head: str, sdp: str) -> bytes:
    type_ = "Content-Type: application/sdp\r\n" if sdp else ""
    return f"{head}{type_}Content-Length: {len(sdp)}\r\n\r\n{sdp}".encode()


def open_socket(address: tuple[str, int]) -> socket.socket:
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    opened.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    opened.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
    opened.bind(address)
    return opened


def arrivals(source: socket.socket) -> Iterator[tuple[bytes, int, float]]:
    """Each waiting datagram, with its source port and its time of arrival."""
    while True:
        try:
            data, control, _, address = source.recvmsg(4096, 64)
        except BlockingIOError:
            return
        seconds, nanoseconds = struct.unpack("ll", control[0][2])
        yield data, address[1], seconds + nanoseconds / 1e9


@dataclass
class Call:
    number: int
    group: int
    to_tag: str = ""
    since: float = 0.0  # when the gateway was last given something to do
    added: float = 0.0
    port: int = 0
    heard: int = 0
    ended: bool = False


class FarEnds:
    def __init__(self, groups: int) -> None:
        self.groups = groups
        self.rfss, self.server = open_socket(RFSS_SIP), open_socket(SERVER_SIP)
        self.radio, self.phone = open_socket((FAR, RADIO_PORT)), open_socket((FAR, PHONE_PORT))
        self.calls: list[Call] = []
        self.by_group: dict[int, Call] = {}
        self.by_phone_port: dict[int, Call] = {}
        self.agenda: list[tuple[float, int, Callable[[], None]]] = []
        self.order = itertools.count()
        self.spurt = spurt()

    def at(self, when: float, action: Callable[[], None]) -> None:
        heapq.heappush(self.agenda, (when, next(self.order), action))

    def request(self, call: Call, method: str, sequence: int, sdp: str = "") -> None:
        uri = f"sip:bee07ad5{call.group:04x}@p25dr;user=TIA-P25-SG"
        head = (
            f"{method} {uri} SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP 02.ad5.bee07.p25dr;branch=z9hG4bK{method}{call.number}\r\n"
            f"From: <{uri}>;tag=1\r\nTo: <{uri}>{call.to_tag}\r\nCall-ID: {call.number}\r\n"
            f"CSeq: {sequence} {method}\r\nContact: <{uri}>\r\nMax-Forwards: 70\r\n"
        )
        message = with_body(head, sdp)
        call.since = time.time()
        self.rfss.sendto(message, GATEWAY_SIP)

    def dial(self) -> None:
        call = Call(len(self.calls), 1 + len(self.calls) % self.groups)
        self.calls.append(call)
        self.by_group[call.group] = call
        self.request(call, "INVITE", 1, RADIO_SDP)

    def talk(self, call: Call, index: int) -> None:
        header = struct.pack(">BBHII", 0x80, 100, index, 160 * index, 2)
        self.radio.sendto(header + self.spurt[index], (GATEWAY, call.port))

    def take_response(self, message: str, arrival: float) -> None:
        if not message.startswith("SIP/2.0 200"):
            return
        call = self.calls[int(field(r"Call-ID: (\d+)", message))]
        call.ended |= "CSeq: 2 BYE" in message
        if call.port:
            return
        call.added += arrival - call.since
        call.port = int(field(r"m=audio (\d+)", message))
        call.to_tag = field(r"\nTo: .*(;tag=\S+)", message)
        self.request(call, "ACK", 1)
        for index in range(len(self.spurt)):
            self.at(call.since + index * FRAME_SECONDS, partial(self.talk, call, index))
        self.at(call.since + len(self.spurt) * FRAME_SECONDS + HANG_SECONDS,
                partial(self.request, call, "BYE", 2))

    def take_request(self, message: str, arrival: float) -> None:
        if message.startswith("ACK"):
            return
        invite = message.startswith("INVITE")
        lines = re.findall(r"\n((?:Via|From|To|Call-ID|CSeq): [^\r]*)", message)
        head = "SIP/2.0 200 OK\r\nContact: <sip:session@mc.example>;isfocus\r\n" + "".join(
            line + (";tag=2" if invite and line.startswith("To") else "") + "\r\n" for line in lines
        )
        response = with_body(head, PHONE_SDP if invite else "")
        if invite:
            call = self.by_group[int(field(r"sip:g(\d+)@", message))]
            self.by_phone_port[int(field(r"m=audio (\d+)", message))] = call
            call.added += max(arrival - call.since, 0)
            call.since = time.time()
        self.server.sendto(response, GATEWAY_SIP)

    def play(self, until: float) -> None:
        while self.agenda or time.time() < until:
            wait = (self.agenda[0][0] if self.agenda else until) - time.time()
            select.select([self.rfss, self.server], [], [], max(wait, 0))
            for data, _, arrival in arrivals(self.server):
                self.take_request(data.decode(), arrival)
            for data, _, arrival in arrivals(self.rfss):
                self.take_response(data.decode(), arrival)
            for _, port, _ in arrivals(self.phone):
                self.by_phone_port[port].heard += 1
            while self.agenda and self.agenda[0][0] <= time.time():
                heapq.heappop(self.agenda)[2]()


def configure(folder: Path, groups: int, worker_core: int | None) -> None:
    keys = folder / "keys.ini"
    keys.touch(0o600)
    keys.write_text(f"[gmk all]\ngroups = *\nid = 0x04000001\n"
                    f"key = {os.urandom(16).hex()}\nrand = {os.urandom(16).hex()}\n")
    sections = [
        "[node]\nidentity = sip:gateway@iwf.example\nkeys = keys.ini\nsocket = control.sock\n"
        + ("" if worker_core is None else f"cores = {worker_core}\n"),
        f"[port lan]\ndevice = af_packet:gateway0\naddress = {GATEWAY}/24\n[log]\nlevel = warning",
        "[sip]\nlisten = %s:%d\nrfss = 01.ad5.bee07" % GATEWAY_SIP,
        "[rfss far]\naddress = %s:%d\nid = 02.ad5.bee07\nping = 0s" % RFSS_SIP,
        "[mcptt far]\naddress = %s:%d\ncontrolling = sip:mc.example\nfloor = no\nping = 0s"
        % SERVER_SIP,
    ]
    sections += [
        f"[group g{n}]\nmcptt_id = sip:g{n}@mc.example\nmcptt_affiliate = no\n"
        f"lmr_group = bee07.ad5.{n:04x}\nlmr_key = clear\njitter_wait = 200ms"
        for n in range(1, groups + 1)
    ]
    (folder / "crossband.ini").write_text("\n".join(sections) + "\n")


def ask(folder: Path, command: str) -> Figures:
    figures: Figures = json.loads(
        run("crossbandctl", "--json", "-s", folder / "control.sock", command))
    return figures


def summarise(calls: list[Call], seconds: float, counters: Figures, status: Figures) -> Figures:
    added = sorted(call.added * 1000 for call in calls if call.port)
    if not added:
        raise BenchError("no call was answered")
    sent = len(added) * len(BLOCKS)
    unheard = sum(max(len(BLOCKS) - call.heard, 0) for call in calls if call.port)
    mishandled = (sent - counters["frames_in"] + counters["frames_concealed"]
                  + counters["frames_discarded"])
    return {
        "setups_per_second": round(len(added) / seconds, 1),
        "calls": len(calls),
        "calls_failed": sum(not call.ended for call in calls) + status["sessions"],
        "frames": sent,
        "frames_lost": max(unheard, mishandled),
        "added_ms": {name: round(added[int(share * (len(added) - 1))], 2)
                     for name, share in (("median", 0.5), ("p99", 0.99), ("max", 1.0))},
    }


def measure(folder: Path, rate: int, seconds: int, worker_core: int | None) -> Figures:
    for command in ("link add gateway0 type veth peer name far0", "link set lo up",
                    "link set gateway0 addrgenmode none up", "link set far0 up",
                    f"address add {FAR}/24 dev far0"):
        run("ip", *command.split())
    run("ethtool", "-K", "far0", "tx", "off")
    far = FarEnds(groups=3 * rate)
    configure(folder, far.groups, worker_core)
    with daemon(folder):
        run("ping", "-c", 1, "-w", 10, GATEWAY)
        start = time.time()
        for number in range(rate * seconds):
            far.at(start + number / rate, far.dial)
        far.play(until=start + seconds + 2)
        return summarise(far.calls, seconds, ask(folder, "counters"), ask(folder, "status"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=200, help="set-ups a second (200)")
    parser.add_argument("--seconds", type=int, default=10, help="for how long (10)")
    parser.add_argument("--worker-core", type=int, help="pins the gateway's worker")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not (1 <= options.rate <= 2000 and 1 <= options.seconds <= 600):
        parser.error("the rate is 1 to 2000, and the time 1 to 600 seconds")
    if not options.inside:
        os.execvp("unshare", ["unshare", "--net", sys.executable, "-B", *sys.argv, "--inside"])
    try:
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(Path(folder), options.rate, options.seconds, options.worker_core)
    except (BenchError, OSError) as error:
        print(f"sip_setups: {error}", file=sys.stderr)
        return 1
    print(json.dumps(figures))
    return 1 if figures["calls_failed"] or figures["frames_lost"] else 0


if __name__ == "__main__":
    sys.exit(main())
