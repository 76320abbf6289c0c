"""Configs of links, as people type them and as Windows saves them."""

import re

import pytest

from reszo_online.config import load_config

CONFIG = """\
# at 25 °C
[links.plc]
type = "modbus"
port = "COM3"
parity = "even"
stopbits = 2
word_order = "low_first"

[links.gateway]
type = "modbus"
host = "127.0.0.1"
port = 5020
framing = "rtu"

[links.ioc]
type = "epics"
protocol = "pva"

[links.server]
type = "opcua"
url = "opc.tcp://127.0.0.1:4840"
username = "Me"
password = { env = "Secret" }

[links.meter]
type = "visa"
resource = "GPIB0::5::INSTR"
gap = 0.02

[objective]
expression = "heat * level"

[[inputs]]
name = "x"
count = 2
link = ["plc", "gateway"]
write = { table = "holding", address = 3, type = "int16", factor = 0.1, function = 6 }
start = 0

[[outputs]]
name = "heat"
link = "ioc"
read = { pv = "Heat", reject = "major" }

[[outputs]]
name = "level"
link = "meter"
read = { query = "Level?", notation = "signed_hex" }

[[outputs]]
name = "flow"
link = "server"
read = "ns=2;s=Flow"
"""
CHOICES = "type|parity|word_order|framing|protocol|table|reject|notation|link"


def changed(pattern, change):
    return re.sub(pattern, lambda found: change(found[0]), CONFIG, flags=re.MULTILINE).encode()


VARIANTS = {
    "keys in capitals": changed(r"\w+(?= = )|^\[+\w+", str.upper),
    "choices in capitals": changed(rf'\b(?:{CHOICES}) = "\w+"', str.title),
    "numbers in quotes": changed(r"(?<= = )(?<!count = )[0-9.]+", '"{}"'.format),
    "UTF-16 with CRLF": CONFIG.replace("\n", "\r\n").encode("utf-16"),
    "a code page in a comment": CONFIG.encode("cp1252"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_means_the_same(tmp_path, variant):
    path, links = tmp_path / "plant.toml", []
    for data in (CONFIG.encode(), VARIANTS[variant]):
        path.write_bytes(data)
        links.append(load_config(path).adapter.links)
    assert VARIANTS[variant] != CONFIG.encode() and links[0] == links[1]
