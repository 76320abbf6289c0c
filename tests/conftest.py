import os

import pytest
from hypothesis import settings

from sim.servers import Missing, network
from tests.support import require

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait on other processes, so a worker for each core would leave them idle."""
    return min((os.cpu_count() or 1) + 2, 16)


def pytest_collection_modifyitems(config, items):
    """test_private_network.py runs the tests that need a network of their own."""
    if not network.is_private():
        elsewhere = [item for item in items if item.get_closest_marker("private_network")]
        config.hook.pytest_deselected(items=elsewhere)
        items[:] = [item for item in items if not item.get_closest_marker("private_network")]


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
