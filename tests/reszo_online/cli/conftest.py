import pytest

from tests.reszo_online.processes import Plant


@pytest.fixture
def plant():
    with Plant() as plant:
        yield plant
