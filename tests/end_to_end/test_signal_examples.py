"""Commissioning, and the examples of links and commands, each through the real `reszo`."""

import threading
from contextlib import closing, contextmanager
from functools import partial
from importlib.util import find_spec

import pytest
from typer.testing import CliRunner

from reszo_online.cli import app
from reszo_online.config import load_config
from reszo_online.config.adapter import build_adapter
from reszo_online.journal import JournalReader
from sim.devices import device_class
from sim.devices.base import DeviceServer
from sim.devices.panel import Panel
from sim.servers import SERVERS
from sim.servers.kinds import Ioc
from tests.adapters.examples import copy_example, reszo, started
from tests.support import RESZO, ROOT, require, require_tool


def estimate(config):
    reszo("run", config)
    with JournalReader(config.with_suffix(".db")) as reader:
        return reader.status().estimate


@contextmanager
def device(link):
    """A panel with no lag, and its port."""
    require(link != "modbus" or find_spec("pymodbus"), "the extra 'modbus'")
    panel, done = Panel(lag=0, noise=0), threading.Event()

    def serve_until_done():
        while not done.is_set():
            server.step(0.01)

    with closing(DeviceServer(device_class(link)(panel))) as server:
        (thread := threading.Thread(target=serve_until_done)).start()
        try:
            yield panel, str(server.port)
        finally:
            done.set()
            thread.join()


def test_the_simulated_instrument_is_read_and_traced(tmp_path):
    config = tmp_path / "plant.toml"
    with started(*RESZO, "sim", "--link", "visa", "--bind", "*", "--write-config", config) as sim:
        sim.stdout.readline()
        result = reszo("check", config, "--read", "--trace")
    rows = {row[0]: row[1:] for row in map(str.split, result.stdout.splitlines())}
    assert rows["voltage"][:2] == ["30", "V"] and rows["voltage"][3:] == ["s", "rig"]
    assert float(rows["power"][0]) == pytest.approx(152, abs=2)
    sent = [line for line in result.stderr.splitlines() if " rig > " in line]
    assert len(sent) == 5 and all(line.endswith("?\\n'") for line in sent)


@pytest.mark.parametrize("link", ["visa", "serial", "modbus"])
def test_init_writes_a_config_that_drives_the_simulated_device(tmp_path, link):
    config, invoke = tmp_path / "plant.toml", partial(CliRunner().invoke, app)
    assert invoke(["init", str(config), "--link", link]).exit_code == 0
    with device(link) as (panel, port):
        config.write_text(config.read_text().replace(str(device_class(link).PORT), port))
        before, read = dict(panel.setpoint), invoke(["check", str(config), "--read"])
        assert read.exit_code == 0 and "warning" not in read.output and panel.setpoint == before
        with closing(build_adapter(load_config(config))) as adapter:
            adapter.open()
            assert adapter.exchange(1, [44.3, 35], 5).cost == pytest.approx(249, abs=1)
    gone = invoke(["check", str(config), "--read"])
    assert gone.exit_code == 1 and "link 'rig', signals 'voltage'" in gone.output


def test_check_warns_of_a_links_hazard(tmp_path):
    require(find_spec("paho"), "the extra 'mqtt'")
    config = copy_example("mqtt.toml", tmp_path, {"# username": "username", "# pass": "pass"})
    result = CliRunner().invoke(app, ["check", str(config)])
    assert result.exit_code == 0 and "warning: link 'broker': the password" in result.output


def test_two_links_in_one_run(tmp_path):
    with device("visa") as (_, load), device("modbus") as (_, plc):
        changes = {"5025": load, "5020": plc, "period = 0.05": ""}
        found = estimate(copy_example("mixed_links.toml", tmp_path, changes))
    assert found == pytest.approx([44.3, 35], abs=2)


def test_a_command_per_cycle(tmp_path):
    require_tool("awk")
    copy_example("command_solver.awk", tmp_path)
    assert estimate(copy_example("command.toml", tmp_path)) == pytest.approx([4, 0.3], rel=0.03)


@pytest.mark.parametrize(
    ("name", "kind", "port"), [("opcua.toml", "opcua", "4840"), ("mqtt.toml", "mqtt", "1883")]
)
def test_a_valve_on_a_server(tmp_path, serve, name, kind, port):
    config = copy_example(name, tmp_path, {port: str(serve(SERVERS[kind]).port)})
    assert estimate(config) == pytest.approx([30], abs=1)


@pytest.mark.private_network
def test_a_magnet_on_epics(tmp_path, serve):
    serve(partial(Ioc, protocol="ca", records=(ROOT / "deploy/examples/beamline.db").read_text()))
    assert estimate(copy_example("epics.toml", tmp_path)) == pytest.approx([6], abs=0.1)
