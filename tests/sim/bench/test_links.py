"""The benchmark of the links, on a few cycles."""

import pytest

from sim.bench import links
from sim.servers import Missing
from tests.support import require


@pytest.mark.parametrize("name", ["visa", "modbus-rtu", "mqtt"])
def test_the_link_and_the_bare_library_get_the_same_outputs(name):
    try:
        entry = links.measure(name, rounds=1, cycles=2)  # it raises on a wrong output
    except Missing as missing:
        require(False, missing)
    assert entry["link"] > 0 and entry["bare"] > 0 and ("pair" in entry) == (name == "visa")


def test_the_table_applies_either_target_and_names_what_is_missing():
    def entry(link, bare):
        return {"link": link, "bare": bare, "link CPU": link, "bare CPU": bare}

    results = {
        "links/serial": entry(14.0, 10.0),
        "links/visa": entry(4.0, 2.0),
        "links/modbus-tcp": entry(0.9, 0.1),
        "links/mqtt": {"needs": "mosquitto"},
    }
    verdicts = [row[-1] for row in links.tables(results)[0].rows]
    assert verdicts == ["met", "missed", "met", "needs mosquitto"]
