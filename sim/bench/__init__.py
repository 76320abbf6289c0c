"""The suites of `reszo bench`."""

# What `reszo bench` offers. Each is a module here with `tasks(quick, runs)` and `tables(results)`.
SUITES = (
    "links",
    "matching",
    "ablation",
    "calibration",
    "lag",
    "limits",
    "paper",
    "peers",
    "random",
    "safety",
    "short",
    "sleep",
    "speed",
    "verify",
)
# These draw their plants at random, and their `tasks` take `first_seed` too.
SEEDED = ("ablation", "random")
