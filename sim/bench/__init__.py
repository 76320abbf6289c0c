"""The suites of `reszo bench`."""

# What `reszo bench` offers. Each is a module here with `tasks(quick, runs)` and `tables(results)`.
SUITES = (
    "links",
    "matching",
    "calibration",
    "lag",
    "limits",
    "paper",
    "peers",
    "safety",
    "short",
    "sleep",
    "speed",
    "verify",
)
