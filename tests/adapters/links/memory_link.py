"""A link type whose devices live in memory, for the tests of the layer above the links."""

import math
import time
import tomllib
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

from adapters import LinkError, registry
from adapters.links import Address, Link, LinkSettings, Receipt, Sample, Secret
from reszo_online.config import parse_config
from reszo_online.config.adapter import build_adapter

DEVICES = {}


@dataclass
class Device:
    values: dict = field(default_factory=dict)  # each a number, a Sample, or a function for either
    log: list = field(default_factory=list)
    refuses: tuple = ()
    ceiling: float = math.inf
    limits: tuple = (-math.inf, math.inf)
    dies_at: str = ""  # the tag at which it stops answering
    confirms: bool = True
    connecting: object = lambda: None
    connections: int = 0


class Settings(LinkSettings):
    password: Secret | None = None


class Tag(Address):
    shorthand = "tag"
    tag: str


class MemoryLink(Link):
    Settings, Read, Write = Settings, Tag, Tag

    @property
    def device(self):
        return DEVICES[self.signals.link]

    def connect(self, deadline):
        self.device.connecting()
        self.device.connections += 1

    def write(self, values, deadline):
        for name, value in values.items():
            tag = self._reach(self.signals.writes[name].tag, deadline)
            if tag in self.device.refuses:
                yield name, Receipt(problem="write protected", sent=False)
                continue
            self.device.values[tag] = min(value, self.device.ceiling)
            self.device.log.append((tag, value))
            yield name, Receipt(self.device.values[tag])

    def read(self, names, since, deadline):
        for name in names:
            value = self.device.values[self._reach(self.signals.reads[name].tag, deadline)]
            value = value() if callable(value) else value
            yield name, value if isinstance(value, Sample) else Sample(value)

    def confirms(self):
        return self.device.confirms

    def limits(self, name):
        return self.device.limits

    def _reach(self, tag, deadline):
        if tag == self.device.dies_at:
            while deadline.slice() and tag == self.device.dies_at:
                time.sleep(0.002)
            raise LinkError("it has gone quiet")
        return tag


def config_of(text):
    with patch.dict(registry._LINKS, memory=f"{__name__}:MemoryLink"):
        return parse_config(tomllib.loads(text), Path("plant.toml"))


@contextmanager
def opened(text, **devices):
    """The open adapter of a config. Its `strays` lists what it has reported."""
    DEVICES.update(devices)
    strays = []
    adapter = build_adapter(config_of(text), report_stray=lambda *stray: strays.append(stray))
    adapter.strays = strays
    with closing(adapter):
        adapter.open()
        yield adapter
