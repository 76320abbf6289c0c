from hypothesis import settings

from sim.servers import network

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """test_private_network.py runs the tests that need a network of their own."""
    if not network.is_private():
        elsewhere = [item for item in items if item.get_closest_marker("private_network")]
        config.hook.pytest_deselected(items=elsewhere)
        items[:] = [item for item in items if not item.get_closest_marker("private_network")]
