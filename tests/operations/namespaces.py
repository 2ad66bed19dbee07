"""Three hosts in network namespaces, under `cluster/launch.sh`, on a network that is slow, loses packets and splits.

    sudo python3 tests/operations/namespaces.py target/release/streamsig

Each host has a TUN device, and this script is the switch between them, since not every kernel has netem.
"""

import contextlib
import fcntl
import heapq
import os
import random
import select
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

BINARY = os.path.abspath(sys.argv[1])
LAUNCHER = Path(__file__).resolve().parents[2] / "cluster" / "launch.sh"
ADDRESSES = [f"10.77.0.{host}" for host in (1, 2, 3)]
PREFIX = f"streamsig{os.getpid()}-"
DELAY, LOSS = 0.01, 0.01
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
FLAGS = ["--epoch", "file", "--min-count", "3", "--search", "cells"]
cut_off = set()


def device(address):
    space, name = PREFIX + address, f"sig{os.getpid()}"
    handle = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(handle, TUNSETIFF, struct.pack("16sH22x", name.encode(), TUN_WITHOUT_HEADER))
    subprocess.run(["ip", "netns", "add", space], check=True)
    subprocess.run(["ip", "link", "set", name, "netns", space], check=True)
    for step in (f"addr add {address}/24 dev {name}", f"link set {name} mtu 9000 up", "link set lo up"):
        subprocess.run(["ip", "-n", space, *step.split()], check=True)
    return handle


def switch(devices):
    held, dice = [], random.Random(0)
    while True:
        wait = max(0, held[0][0] - time.monotonic()) if held else None
        for handle in select.select(devices.values(), [], [], wait)[0]:
            packet = os.read(handle, 1 << 16)
            source, target = (".".join(map(str, packet[at : at + 4])) for at in (12, 16))
            if target in devices and not cut_off & {source, target} and dice.random() >= LOSS:
                heapq.heappush(held, (time.monotonic() + DELAY, target, packet))
        while held and held[0][0] <= time.monotonic():
            _, target, packet = heapq.heappop(held)
            os.write(devices[target], packet)


def switch_until_gone(devices):
    """The devices go with their namespaces."""
    with contextlib.suppress(OSError):
        switch(devices)


def streamsig(*arguments):
    return subprocess.run([BINARY, *arguments], check=True, capture_output=True).stdout


def wait_for_another_epoch(launcher):
    def count():
        return len(list(Path("run").glob("epochs/*/manifest.json")))

    before, deadline = count(), time.monotonic() + 300
    while count() == before:
        assert launcher.poll() is None and time.monotonic() < deadline, "the job has ended or stands still"
        time.sleep(0.05)


def main():
    streamsig("generate", "--format", "gigaword", "--tokens", "400k", "--months", "12", "--out", "news")
    streamsig("run", "news", *FLAGS, "--out", "alone")
    Path("hosts").write_text("".join(f"{address}:7301\n" for address in ADDRESSES))
    Path("secret").write_text(os.urandom(32).hex())
    Path("ssh").write_text(f'exec ip netns exec "{PREFIX}$1" sh -c "$2"\n')
    Path("noting").write_text(f'#!/usr/bin/env bash\necho $$ > "pid${{*: -2:1}}"\nexec "{BINARY}" "$@"\n')
    Path("noting").chmod(0o755)
    threading.Thread(target=switch_until_gone, args=[{address: device(address) for address in ADDRESSES}], daemon=True).start()
    settings = {"SSH": "sh ssh", "STREAMSIG": "./noting", "PAUSE": "1", "GRACE": "3", "ATTEMPTS": "10"}
    flags = [*FLAGS, "--workers", "1", "--peer-timeout", "4s", "--connect-timeout", "5s", "--checkpoint-every", "1s"]
    launcher = subprocess.Popen([LAUNCHER, "hosts", "secret", "news", *flags, "--out", "run"], env=os.environ | settings)
    try:
        wait_for_another_epoch(launcher)
        print("Host 2 is cut off for 15 s.", flush=True)
        cut_off.add(ADDRESSES[2])
        time.sleep(15)
        cut_off.clear()
        wait_for_another_epoch(launcher)
        print("Process 0 is frozen.", flush=True)
        os.kill(int(Path("pid0").read_text()), signal.SIGSTOP)
        assert launcher.wait(600) == 0
    finally:
        launcher.terminate()
    for epoch in map(str, range(12)):
        for command in ("export", "pairs"):
            assert streamsig(command, "run", "--epoch", epoch) == streamsig(command, "alone", "--epoch", epoch)
    print("All 12 epochs have the rows of one process.")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    try:
        main()
    finally:
        for address in ADDRESSES:
            subprocess.run(["ip", "netns", "delete", PREFIX + address], check=False)
