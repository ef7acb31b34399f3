"""Debian's rtpengine on loopback, in user space, transcoding AMR-WB to and from G.711."""

import contextlib
import json
import re
import select
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from programs import BenchError, Figures, cpu_seconds, run

SPEECH = Path("/usr/share/pocketsphinx/test/data/librivox")
LOOPBACK = "127.0.0.1"
CALLS = 32
FRAME_SECONDS = 0.02
MOST_FRAMES_AHEAD = 8
HELD_FRAMES = 2  # that stay in its resampler
PATIENCE = 10  # seconds
RTP_HEADER = struct.Struct("!BBHII")
AWB_MAGIC_SIZE = len("#!AMR-WB\n")
AWB_FRAME_SIZE = 33  # at 12.65 kbit/s, with its header
NO_MODE_REQUEST = b"\xf0"


@dataclass(frozen=True)
class Codec:
    payload_type: int
    ticks: int
    payload_size: int
    attributes: str


AMR_WB = Codec(97, 320, 1 + AWB_FRAME_SIZE,
               "a=rtpmap:97 AMR-WB/16000\r\na=fmtp:97 octet-align=1;mode-set=2\r\n")
G711 = Codec(8, 160, 160, "a=rtpmap:8 PCMA/8000\r\n")


def open_socket(stack: contextlib.ExitStack) -> socket.socket:
    end = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    end.bind((LOOPBACK, 0))
    return end


def ask(control: socket.socket, request: Figures) -> Figures:
    """One command of the "ng" protocol."""
    control.send(f"{time.monotonic_ns()} {json.dumps(request)}".encode())
    reply: Figures = json.loads(control.recv(65536).split(b" ", 1)[1])
    if reply["result"] == "error":
        raise BenchError(f"rtpengine: {reply['error-reason']}")
    return reply


def await_answer(control: socket.socket, daemon: "subprocess.Popen[bytes]") -> None:
    for _ in range(100):
        time.sleep(0.1)
        if daemon.poll() is not None:
            break
        with contextlib.suppress(ConnectionRefusedError):
            ask(control, {"command": "ping"})
            return
    raise BenchError("rtpengine did not start")


@contextlib.contextmanager
def running() -> Iterator[tuple[socket.socket, int]]:
    """Gives a control socket and the daemon's process ID."""
    with contextlib.ExitStack() as stack:
        with contextlib.ExitStack() as probe:
            port = open_socket(probe).getsockname()[1]
        daemon = stack.enter_context(subprocess.Popen(
            ["rtpengine", "--config-file=none", "--table=-1", "--foreground", "--log-stderr",
             "--log-level=3", "--num-threads=1", f"--interface={LOOPBACK}",
             f"--listen-ng={LOOPBACK}:{port}", "--port-min=10000", "--port-max=19999"]))
        stack.callback(daemon.terminate)
        control = open_socket(stack)
        control.connect((LOOPBACK, port))
        control.settimeout(PATIENCE)
        await_answer(control, daemon)
        yield control, daemon.pid


def negotiate(control: socket.socket, request: Figures, end: socket.socket, codec: Codec) -> int:
    """Describes one end, and returns the port to which the other must send."""
    sdp = (f"v=0\r\no=- 1 1 IN IP4 {LOOPBACK}\r\ns=-\r\nc=IN IP4 {LOOPBACK}\r\nt=0 0\r\n"
           f"m=audio {end.getsockname()[1]} RTP/AVP {codec.payload_type}\r\n{codec.attributes}")
    media = re.search(r"m=audio (\d+)", ask(control, request | {"sdp": sdp})["sdp"])
    if not media:
        raise BenchError("rtpengine answered with no media")
    return int(media[1])


def set_up_call(control: socket.socket, name: str, wide: socket.socket,
                narrow: socket.socket) -> None:
    call = {"call-id": name, "from-tag": "a"}
    offer = call | {"command": "offer", "codec": {"mask": ["all"], "transcode": ["PCMA"]}}
    narrow.connect((LOOPBACK, negotiate(control, offer, wide, AMR_WB)))
    answer = call | {"command": "answer", "to-tag": "b"}
    wide.connect((LOOPBACK, negotiate(control, answer, narrow, G711)))


def collect(listeners: list[socket.socket], heard: list[list[bytes]], least: int) -> None:
    """Takes what has come, and on a busy machine waits until each has so many payloads."""
    for listener, payloads in zip(listeners, heard):
        while select.select([listener], [], [], PATIENCE if len(payloads) < least else 0)[0]:
            payloads.append(listener.recv(2048)[RTP_HEADER.size:])
        if len(payloads) < least:
            raise BenchError("rtpengine stopped sending")


def talk(talkers: list[socket.socket], listeners: list[socket.socket], codec: Codec,
         speech: list[bytes], frames: int) -> list[list[bytes]]:
    """In real time. Returns the payloads that each listener got."""
    heard: list[list[bytes]] = [[] for _ in listeners]
    start = time.monotonic()
    for frame in range(frames):
        for call, talker in enumerate(talkers):
            header = RTP_HEADER.pack(0x80, codec.payload_type, frame, frame * codec.ticks,
                                     codec.payload_type << 16 | call)
            talker.send(header + speech[(frame + call * len(speech) // CALLS) % len(speech)])
        time.sleep(max(start + (frame + 1) * FRAME_SECONDS - time.monotonic(), 0))
        collect(listeners, heard, frame - MOST_FRAMES_AHEAD)
    collect(listeners, heard, frames - HELD_FRAMES)
    return heard


def amr_wb_speech() -> list[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "speech.awb"
        run("crossband", "transcode", "--engine", "reference", min(SPEECH.glob("*.wav")), path)
        stored = path.read_bytes()
    return [NO_MODE_REQUEST + stored[at:at + AWB_FRAME_SIZE]
            for at in range(AWB_MAGIC_SIZE, len(stored), AWB_FRAME_SIZE)]


def measure(seconds: int) -> Figures:
    """CPU microseconds a frame, with "down" for decoding AMR-WB and "up" for encoding it."""
    costs: Figures = {}
    speech, frames = amr_wb_speech(), round(seconds / FRAME_SECONDS)
    with running() as (control, pid), contextlib.ExitStack() as stack:
        ends = {codec: [open_socket(stack) for _ in range(CALLS)] for codec in (AMR_WB, G711)}
        for call, (wide, narrow) in enumerate(zip(ends[AMR_WB], ends[G711])):
            set_up_call(control, f"call{call}", wide, narrow)
        for direction, source, sink in ("down", AMR_WB, G711), ("up", G711, AMR_WB):
            before = cpu_seconds(pid)
            heard = talk(ends[source], ends[sink], source, speech, frames)
            spent = cpu_seconds(pid) - before
            speech = [payload for payloads in heard for payload in payloads
                      if len(payload) == sink.payload_size]
            if len(speech) < 0.9 * CALLS * frames:
                raise BenchError(f"rtpengine returned {len(speech)} of {CALLS * frames} frames")
            costs[direction] = spent * 1e6 / len(speech)
    return costs
