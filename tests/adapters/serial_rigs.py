"""A fake board and a fake instrument, on real pseudo-terminals."""

import os
import queue
import select
import threading
import time
from contextlib import contextmanager, suppress

from tests.support import require


def crc16(data):
    """CRC-16/CCITT-FALSE, bit by bit, so that the product's is checked against another."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def sealed(body, ending=b"\n"):
    return f"{body}*{crc16(body.encode()):04X}".encode() + ending


def wait_for(condition, patience=30):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return result


class Device:
    """Answers each line, in order, with the bytes that `answer(line)` returns.

    With `boot`, it resets whenever the port is opened, is deaf for that long, and says `banner`.
    """

    def __init__(self, answer=lambda line: None, boot=0.0, banner=b""):
        require(hasattr(os, "openpty"), "pseudo-terminals")
        import tty

        self.answer, self.lines, self.resets = answer, [], 0
        self._boot, self._banner = boot, banner
        self.fd, self._far = os.openpty()
        self.port = os.ttyname(self._far)
        tty.setraw(self._far)
        os.set_blocking(self.fd, False)
        if boot:
            os.close(self._far)  # so that a hang-up shows when nobody has the port open
        self._unplugged, self._jobs = threading.Event(), queue.SimpleQueue()
        self._threads = [threading.Thread(target=f, daemon=True) for f in (self._hear, self._work)]
        self._writing = threading.Lock()
        for thread in self._threads:
            thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def unplug(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._jobs.put(None)
            self._threads[0].join()
            with self._writing:
                os.close(self.fd)
            if not self._boot:
                os.close(self._far)

    def write(self, data):
        with self._writing:
            while data and not self._unplugged.is_set():
                if select.select([], [self.fd], [], 0.02)[1]:
                    with suppress(OSError):
                        data = data[os.write(self.fd, data) :]

    def _hear(self):
        pending, opened, awake_at = b"", False, None
        while not self._unplugged.is_set():
            try:
                data = os.read(self.fd, 4096) if select.select([self.fd], [], [], 0.01)[0] else b""
            except BlockingIOError:
                continue
            except OSError:
                opened = False
                time.sleep(0.005)
                continue
            if self._boot and not opened:
                opened, awake_at = True, time.monotonic() + self._boot
                self.resets += 1
            if awake_at is not None:
                if time.monotonic() >= awake_at:
                    pending, awake_at = b"", None
                    self.write(self._banner)
                continue
            *lines, pending = (pending + data).replace(b"\r", b"\n").split(b"\n")
            for line in filter(None, lines):
                self.lines.append(line.decode())
                self._jobs.put(line.decode())

    def _work(self):
        while (line := self._jobs.get()) is not None:
            reply = self.answer(line)
            self.write(reply.encode() if isinstance(reply, str) else reply)


def board(plant):
    """An `answer` that speaks the framed protocol. `plant` may raise."""

    def answer(line):
        body = line.rpartition("*")[0]
        if sealed(body, b"").decode() != line or not body.startswith("S,"):
            return None
        _, seq, *values = body.split(",")
        try:
            return sealed(f"C,{seq},{plant([float(value) for value in values])}")
        except Exception as error:
            return sealed(f"E,{seq},{error}")

    return answer


def instrument(plant, reply="{:+.16E}\n"):
    """An `answer` that takes `WORD 1.5,2.5` as a setpoint, and any line with a `?` as a query."""
    setpoint = []

    def answer(line):
        if "?" not in line:
            with suppress(ValueError):
                setpoint[:] = [float(value) for value in line.partition(" ")[2].split(",")]
            return None
        try:
            cost = plant(list(setpoint))
        except Exception:
            cost = float("nan")
        return reply.format(cost) if cost == cost else "+9.91E37\n"

    return answer


@contextmanager
def framed_rig(plant, tmp_path=None):
    """Serves `plant` for the inputs a and b, and yields the [adapter] table."""
    with Device(board(plant)) as device:
        yield {"type": "serial", "port": device.port}


@contextmanager
def text_rig(plant, tmp_path=None):
    """As `framed_rig`. A plant that raises or gives NaN makes SCPI's 9.91E37."""
    with Device(instrument(plant)) as device:
        yield {
            "type": "serial",
            "protocol": "text",
            "port": device.port,
            "send": "SET {a},{b}\n",
            "query": "MEAS?\n",
            "boot_time": 0,
        }
