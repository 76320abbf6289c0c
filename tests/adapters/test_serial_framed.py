"""The framed protocol and the port beneath it, on pseudo-terminals and sockets."""

import itertools
import math
import os
import select
import socket
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import closing, contextmanager, suppress

import pytest
import serial.rfc2217
from pydantic import ValidationError
from serial.tools.list_ports_common import ListPortInfo

from adapters import LinkError, Reading, ReadingError, SetupError, Wiring
from adapters.plant_end import Absent
from adapters.serial_port import devices
from adapters.serial_port.framed import FramedAdapter, FramedConfig
from adapters.serial_port.plant import PtyPlantEnd
from tests.adapters.serial_rigs import Device, board, sealed, wait_for
from tests.support import ROOT, free_port

termios = pytest.importorskip("termios")
LONG, SHORT = 20.0, 0.1  # timeouts: one that must not run out, and one that must


@contextmanager
def link(port=None, outputs=(), ports=(), **keys):
    wiring = Wiring(["a", "b"], outputs)
    with closing(FramedAdapter(FramedConfig(port=port, **keys), wiring, lambda: ports)) as adapter:
        adapter.open()
        yield adapter


def first_reading(adapter, timeout):
    """Retries as the controller does. The setpoint of each try is its seq."""
    for seq in range(1, 200):
        with suppress(LinkError):
            return seq, adapter.exchange(seq, [seq, 0], timeout).cost
    raise AssertionError("no reading")


def usb(device, serial_number="A1b2", pid=0x43):
    info = ListPortInfo(device, skip_link_detection=True)
    info.vid, info.pid, info.serial_number = 0x2341, pid, serial_number
    return info


@pytest.mark.parametrize("ending", [b"\n", b"\r", b"\r\n"])
def test_the_reply_is_found_among_chatter(ending):
    lines = [
        b"\xff\xfe\x00boot v1.2" + ending,
        b"C,7,99" + ending,
        sealed("S,7,30.1,2.5", ending),
        sealed("C,6,98", ending),
        sealed("C,7,97", ending).replace(b"97", b"96"),
        b"x" * 50_000 + sealed("C,7,95", ending),
        b"no newline here " + sealed("C,7,1.25,40,5", ending),
    ]
    with Device(lambda _: b"".join(lines)) as device, link(device.port, ["heat"]) as adapter:
        assert adapter.exchange(7, [30.1, 2.5], LONG) == Reading(1.25, {"heat": 40})
        assert device.lines == [sealed("S,7,30.1,2.5", b"").decode()]


def test_a_reply_split_across_reads():
    def dribble(line):
        for byte in board(sum)(line):
            device.write(bytes([byte]))
            time.sleep(0.015)

    with Device(dribble) as device, link(device.port) as adapter:
        assert adapter.exchange(1, [1, 2], LONG).cost == 3


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("E,1,too hot\x1b[2J", r"too hot \[2J"),
        ("C,1,nan,1", "the cost is 'nan'"),
        ("C,1,ovf,1", "'ovf', not a finite"),
        ("C,1", "not a finite number"),
    ],
)
def test_unusable_replies(body, message):
    with Device(lambda _: sealed(body)) as device, link(device.port, ["heat"]) as adapter:  # noqa: SIM117
        with pytest.raises(ReadingError, match=message):
            adapter.exchange(1, [1, 2], LONG)


def test_an_output_is_reported_though_the_cost_has_failed():
    with Device(lambda _: sealed("C,1,ovf,90,nan")) as device:  # noqa: SIM117
        with link(device.port, ["heat", "flow", "level"]) as adapter:
            with pytest.raises(ReadingError) as caught:
                adapter.exchange(1, [1, 2], LONG)
    assert caught.value.outputs == {"heat": 90}


def test_late_and_repeated_replies_are_not_credited():
    go = threading.Event()
    with Device(lambda line: go.wait() and board(sum)(line) * 2) as device:  # noqa: SIM117
        with link(device.port) as adapter:
            with pytest.raises(LinkError, match="no reply"):
                adapter.exchange(1, [1, 0], SHORT)
            go.set()
            assert [adapter.exchange(n, [n, 0], LONG).cost for n in (2, 3)] == [2, 3]


def test_a_long_wait_repeats_the_last_frame_and_never_reads_its_reply():
    count = itertools.count()
    with Device(board(lambda _: next(count))) as device:  # noqa: SIM117
        with link(device.port, keep_alive=0.01) as adapter:
            adapter.apply(1, [1, 2], LONG)
            wait_for(lambda: adapter.wait(math.inf, 0.01) or len(device.lines) > 3)
            assert adapter.exchange(2, [1, 2], LONG).cost == len(device.lines) - 1
            assert set(device.lines[:-1]) == {sealed("S,1,1.0,2.0", b"").decode()}


def test_a_lost_reply_does_not_end_the_repeats():
    with Device(board(sum)) as device, link(device.port, keep_alive=0.01) as adapter:
        adapter.apply(1, [1, 2], LONG)
        device.answer = lambda line: None
        with pytest.raises(LinkError):
            adapter.apply(2, [2, 2], SHORT)
        wait_for(lambda: adapter.wait(math.inf, 0.01) or len(device.lines) > 3)
        assert set(device.lines[1:]) == {sealed("S,2,2.0,2.0", b"").decode()}


@pytest.mark.parametrize("reason", ["turned off", "no time"])
def test_when_nothing_is_repeated(reason):
    keep_alive = 0 if reason == "turned off" else 0.001
    with Device(board(sum)) as device, link(device.port, keep_alive=keep_alive) as adapter:
        adapter.apply(1, [1, 2], LONG)
        for _ in range(5):
            adapter.wait(adapter.now() + (0.05 if reason == "no time" else LONG), 0.01)
        adapter.apply(3, [3, 2], LONG)
        assert len(set(device.lines)) == len(device.lines)


def test_a_board_that_resets_on_opening_is_reset_once():
    with Device(board(sum), boot=2.0, banner=b"\xf0\x00ready") as device:  # noqa: SIM117
        with link(device.port) as adapter:
            seq, cost = first_reading(adapter, 1.0)
            assert (cost, device.resets) == (seq, 1)
            assert seq > 1


def test_endless_bytes_break_neither_the_timeout_nor_the_memory_bound():
    with Device() as device, link(device.port) as adapter:
        flood = [sys.executable, "-c", "import os,select\n" + FLOOD]
        with subprocess.Popen(flood, stdout=device.fd) as child:
            tracemalloc.start()
            try:
                for seq in itertools.count(1):
                    with pytest.raises(LinkError) as caught:
                        adapter.exchange(seq, [1, 2], SHORT)
                    if adapter._port.received > 3_000_000:
                        break
                peak = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
                child.kill()
    assert peak < 500_000
    assert "no reply" in str(caught.value)


FLOOD = """
while select.select([], [1], []):
    try: os.write(1, b"x" * 4096)
    except BlockingIOError: pass
"""


def test_flow_control_neither_hangs_a_write_nor_piles_up_setpoints():
    with Device(board(sum)) as device, link(device.port, flow_control="XonXoff") as adapter:
        device.write(b"\x13" + sealed("C,1,0"))  # XOFF, and proof that it has arrived
        with suppress(LinkError):
            adapter.exchange(1, [0, 0], 0.5)
        for seq in (2, 3):
            with pytest.raises(LinkError, match="flow_control"):
                adapter.exchange(seq, [seq, 0], SHORT)
        device.write(b"\x11")
        assert adapter.exchange(4, [4, 0], LONG).cost == 4
        assert not [line for line in device.lines if line.startswith(("S,2", "S,3"))]


@pytest.mark.parametrize("keys", [{"usb_serial": "a1B2"}, {"usb_id": "2341:0043"}])
def test_a_device_comes_back_under_another_name(keys):
    with Device(board(sum)) as first, Device(board(max)) as second:
        ports = [usb("/dev/other", "Z9", 0x10), usb(first.port)]
        with link(ports=ports, **keys) as adapter:
            assert adapter.exchange(1, [1, 2], LONG).cost == 3
            first.unplug()
            ports.pop()
            with pytest.raises(LinkError, match="lost"):
                adapter.exchange(2, [1, 2], LONG)
            with pytest.raises(
                LinkError, match=r"no device has.*/dev/other \(usb_id = '2341:0010'"
            ):
                adapter.exchange(3, [1, 2], LONG)
            ports.append(usb(second.port))
            assert adapter.exchange(4, [1, 2], LONG).cost == 2


def test_two_matching_devices_are_refused():
    ports = [usb("/dev/one", "1"), usb("/dev/two", "2")]
    with pytest.raises(SetupError, match=r"several.*/dev/one.*/dev/two"):  # noqa: SIM117
        with link(ports=ports, usb_id="2341:0043"):
            pass


def test_an_absent_port_is_retried(tmp_path):
    with Device(board(sum)) as device, link(str(tmp_path / "tty"), ports=[usb("COM9")]) as adapter:
        with pytest.raises(LinkError, match=r"is not there. The ports here are: COM9"):
            adapter.exchange(1, [1, 2], LONG)
        (tmp_path / "tty").symlink_to(device.port)
        assert adapter.exchange(2, [1, 2], LONG).cost == 3


def refusal(port):
    with pytest.raises(SetupError) as caught, link(port):
        pass
    return str(caught.value)


def test_a_second_controller_is_refused():
    with Device(board(sum)) as device:
        with link(device.port) as adapter:
            assert "in use. Stop the other controller" in refusal(device.port)
            assert adapter.exchange(1, [1, 2], LONG).cost == 3
        with link(device.port) as adapter:
            assert adapter.exchange(2, [1, 2], LONG).cost == 3


UNPRIVILEGED = """
import os, sys
from adapters import SetupError, Wiring
from adapters.serial_port.framed import FramedAdapter, FramedConfig
adapter = FramedAdapter(FramedConfig(port=sys.argv[1]), Wiring(["a"]))
if os.geteuid() == 0:
    os.setgroups([]); os.setgid(65534); os.setuid(65534)
try:
    adapter.open()
except SetupError as error:
    print(error)
"""


def test_a_forbidden_port_says_what_to_do():
    with Device() as device:
        os.chmod(device.port, 0)  # noqa: PTH101
        said = subprocess.check_output([sys.executable, "-c", UNPRIVILEGED, device.port], cwd=ROOT)
    assert b"no permission" in said
    assert b"usermod -aG dialout" in said


def test_what_is_no_port_is_refused(tmp_path):
    (tmp_path / "file").write_text("keep")
    assert "not a serial port" in refusal(str(tmp_path / "file"))
    assert "not a serial port" in refusal(str(tmp_path))
    assert "protocol 'tcp' not known" in refusal("tcp://127.0.0.1:1")
    assert (tmp_path / "file").read_text() == "keep"


def test_windows_errors_are_told_apart():
    def explained(cause):
        return devices.explain("COM3", OSError(f"could not open port 'COM3': {cause}"), list)

    assert "in use" in str(explained("PermissionError(13, 'Access is denied.', None, 5)"))
    assert "not there" in str(explained("FileNotFoundError(2, 'Not found.', None, 2)"))


def test_line_settings_reach_the_port():
    keys = {"baudrate": 9600, "parity": "O", "stopbits": 2, "flow_control": "RTSCTS"}
    with Device(board(sum)) as device:
        with link(device.port, dtr=False, rts=False, **keys) as adapter:
            _, _, flags, _, speed, _, _ = termios.tcgetattr(device.fd)
            wanted = termios.PARODD | termios.CSTOPB | termios.CRTSCTS
            assert (flags & wanted, speed) == (wanted, termios.B9600)
            port = adapter._port._serial  # a pseudo-terminal has no such lines to look at
            assert (port.dtr, port.rts) == (False, False)
            assert adapter.exchange(1, [1, 2], LONG).cost == 3
        with link(device.port, **keys) as adapter:
            assert adapter.exchange(2, [1, 2], LONG).cost == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "say which device"),
        ({"port": "x", "usb_serial": "1"}, "not both"),
        ({"usb_id": "2341"}, "VID:PID"),
        ({"port": "socket://127.0.0.1"}, "a host and a port"),
        ({"port": "a\0"}, "control character"),
        ({"port": "x", "stopbits": 3}, "1, 1.5 or 2"),
        ({"port": "x", "parity": "maybe"}, "even"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(ValidationError, match=message):
        FramedConfig(**keys)


def serve_one_client(server, telnet):
    with server.accept()[0] as peer, serial.serial_for_url("loop://") as line:
        wire = type("Wire", (), {"write": staticmethod(peer.sendall)})
        manager = serial.rfc2217.PortManager(line, wire) if telnet else None
        pending = b""
        while data := peer.recv(4096):
            pending += b"".join(manager.filter(data)) if manager else data
            *lines, pending = pending.split(b"\n")
            for request in lines:
                peer.sendall(board(sum)(request.decode()))


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_network_port_that_starts_late(scheme):
    port = free_port()
    with link(f"{scheme}://127.0.0.1:{port}") as adapter:
        with pytest.raises(LinkError, match="refused"):
            adapter.exchange(1, [1, 2], LONG)
        with socket.create_server(("127.0.0.1", port)) as server:
            arguments = [server, scheme == "rfc2217"]
            threading.Thread(target=serve_one_client, args=arguments, daemon=True).start()
            seq, cost = first_reading(adapter, 0.2)
            assert cost == seq


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can claim an address")
def test_a_network_port_stays_claimed_while_it_is_lost():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with link(f"socket://127.0.0.1:{port}") as adapter:
            server.accept()[0].close()
            with pytest.raises(LinkError, match="lost"):
                adapter.exchange(1, [1, 2], LONG)
            assert "another controller" in refusal(f"socket://LocalHost:{port}")
        with link(f"socket://127.0.0.1:{port}"):
            pass


def test_a_slow_opening_does_not_outlast_the_timeout():
    found, ports = threading.Event(), []
    with Device(board(sum)) as device:
        config = FramedConfig(usb_serial="A1b2")
        adapter = FramedAdapter(config, Wiring(["a", "b"]), lambda: found.wait() and ports)
        with closing(adapter):
            with pytest.raises(LinkError, match="not opened yet"):
                adapter.exchange(1, [1, 2], SHORT)
            ports.append(usb(device.port))
            found.set()
            assert adapter.exchange(2, [1, 2], LONG).cost == 3


@pytest.mark.parametrize("cost", [1.5, math.nan, None, "1.5", Absent.COST])
def test_the_plants_end(cost):
    def serve():
        request = wait_for(lambda: end.receive(0.1))
        outputs = {"heat": sum(request.setpoint)}
        end.send(request, end.encode_reading(request.seq, cost, outputs))

    with closing(PtyPlantEnd()) as end, link(end.address, ["heat"]) as adapter:
        threading.Thread(target=serve).start()
        if cost == 1.5:
            assert adapter.exchange(1, [1, 2], LONG) == Reading(1.5, {"heat": 3})
        else:
            with pytest.raises(ReadingError):
                adapter.exchange(1, [1, 2], LONG)


def test_the_plants_end_survives_bad_requests_and_a_deaf_controller():
    with closing(PtyPlantEnd()) as end, serial.Serial(end.address) as port:
        port.write(b"\xff\n" + sealed("S,1,nan") + sealed("S,2,5"))
        request = wait_for(lambda: end.receive(0.1))
        assert (request.seq, request.setpoint) == (2, [5])
        assert select.select([port], [], [], LONG)[0]
        assert port.readline().startswith(b"E,1,")
        for _ in range(3):
            end.send(request, b"x" * 100_000)
