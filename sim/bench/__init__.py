"""The suites of `reszo bench`."""
