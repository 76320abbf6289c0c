import pytest

from sim.servers import Missing
from tests.support import require


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """Starts a server, or gives the one that runs. Only one runs at a time, as IOCs share ports."""
    servers = {}

    def serve(make):
        for other in servers.keys() - {make}:
            servers[other].stop()
        if make not in servers:
            servers[make] = make(tmp_path_factory.mktemp("server"))
        if not servers[make].processes:
            try:
                servers[make].start()
            except Missing as missing:
                require(False, missing)
        servers[make].thaw()
        return servers[make]

    yield serve
    for server in servers.values():
        server.stop()
