"""A plant that is a function, for python.toml."""


def measure(x):
    flow, heat = x
    return {
        "cost": (flow - 3.0) ** 2 + 2 * (heat - 1.0) ** 2,
        "outputs": {"temperature": 20 + 30 * heat},
    }
