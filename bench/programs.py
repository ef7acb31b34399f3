"""Runs Crossband's programs, which are on PATH, and reads their figures."""

import json
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Figures = dict[str, Any]

FRAME_MICROSECONDS = 20_000
PCAP_HEADER_SIZE = 24


class BenchError(Exception):
    """A measurement could not be made."""


def run(*words: object, may_fail: bool = False) -> str:
    """Returns standard output. With `may_fail`, a failure that has printed figures is none."""
    command = [str(word) for word in words]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode and not (may_fail and done.stdout):
        raise BenchError(f"{' '.join(command)}: {done.stderr.strip() or done.returncode}")
    return done.stdout


def offline(*options: object) -> Figures:
    figures: Figures = json.loads(run("crossband-bench", "--json", *options))
    return figures


def live(cores: list[int], *options: object) -> Figures:
    pinning = ["--core", cores[0], "--worker-core", cores[-1]]
    figures: Figures = json.loads(
        run("crossband-lab", "load", "--json", "--continuous", *pinning, *options, may_fail=True)
    )
    return figures


def timed_keys() -> Figures:
    figures: Figures = json.loads(run("crossband-lab", "keys"))
    return figures


@contextmanager
def daemon(folder: Path) -> Iterator[int]:
    """Runs the folder's crossband.ini, and gives the process's ID once its socket is there."""
    with subprocess.Popen(["crossband", "run", "-c", folder / "crossband.ini"]) as process:
        try:
            while not (folder / "control.sock").exists():
                if process.poll() is not None:
                    raise BenchError("the daemon did not start")
                time.sleep(0.1)
            run("crossbandctl", "-s", folder / "control.sock", "status")
            yield process.pid
        finally:
            process.terminate()


def cpu_seconds(pid: int) -> float:
    times = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
    return sum(map(int, times)) / os.sysconf("SC_CLK_TCK")


def idle_load(groups: int, seconds: int) -> float:
    """The share of a core that a daemon uses while nobody talks."""
    with tempfile.TemporaryDirectory() as name:
        run("crossband-lab", "load", "--write", name, "--calls", groups, "--lmr", "all")
        with daemon(Path(name)) as pid:
            before = cpu_seconds(pid)
            time.sleep(seconds)
            return (cpu_seconds(pid) - before) / seconds


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed_replay(folder: Path, capture: str) -> tuple[float, Figures]:
    before = children_cpu_seconds()
    counters = run(
        "crossband", "replay", "-c", folder / "crossband.ini", folder / capture, "/dev/null"
    )
    return children_cpu_seconds() - before, json.loads(counters)


def replay_cost(lmr: str, direction: str, calls: int, seconds: int) -> float:
    """CPU microseconds per 20 ms of speech, less the time to load the configuration."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("crossband-lab", "load", "--write", folder, "--capture", "--continuous", "--lmr", lmr,
            "--direction", direction, "--calls", calls, "--seconds", seconds)
        with open(folder / "in.pcap", "rb") as capture:
            (folder / "empty.pcap").write_bytes(capture.read(PCAP_HEADER_SIZE))
        loading, _ = timed_replay(folder, "empty.pcap")
        whole, counters = timed_replay(folder, "in.pcap")
    if counters["packets_used"] != counters["packets_in"]:
        raise BenchError(f"replay of {lmr} {direction} dropped packets")
    frame_length = 1.5 if lmr == "tetra" and direction == "down" else 1
    return (whole - loading) * 1e6 / (float(counters["frames_out"]) * frame_length)
