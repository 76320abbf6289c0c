"""The reference plant on asyncua's server: `python -m sim.servers.opcua PORT`.

It also has a writable node named after each type, and the nodes Bad and Uncertain.
"""

import asyncio
import logging
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from asyncua import ua as types
from asyncua.server.server import Server

from sim.servers.plant import INPUTS, LOCKED, Plant

ua: Any = types  # its annotations refuse a plain int or str
TYPES = {"Float": 0.0, "Int16": 0, "UInt32": 0, "Boolean": False, "String": "text"}


async def serve(port: int) -> None:
    logging.disable(logging.WARNING)
    plant, server = Plant(), Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space = await server.register_namespace("urn:reszo:plant")

    async def add(name: str, value: Any = 0.0, kind: str = "Double", writable: bool = False) -> Any:
        node_id, variant = ua.NodeId(name, space), ua.Variant(value, ua.VariantType[kind])
        node = await server.nodes.objects.add_variable(node_id, name, variant)
        await node.set_writable(writable)
        return node_id

    def write(index: int, node: Any, attribute: Any, data: Any) -> None:
        plant.write(index, data.Value.Value)
        node.attributes[attribute].value = data

    def reader(read: Callable[[int], float], index: int) -> Any:
        return lambda *_: ua.DataValue(ua.Variant(read(index), ua.VariantType.Double))

    for i in range(INPUTS):
        setpoint = await add(f"X{i}", writable=i != LOCKED)
        server.set_attribute_value_setter(setpoint, partial(write, i))
        server.set_attribute_value_callback(await add(f"X{i}.Actual"), reader(plant.readback, i))
        server.set_attribute_value_callback(await add(f"Y{i}"), reader(plant.output, i))
    for kind, value in TYPES.items():
        await add(kind, value, kind, writable=True)
    for name, status in ("Bad", "BadSensorFailure"), ("Uncertain", "UncertainLastUsableValue"):
        data = ua.DataValue(ua.Variant(7.0), ua.StatusCode(getattr(ua.StatusCodes, status)))
        server.set_attribute_value_callback(await add(name), lambda *_, data=data: data)
    async with server:
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
