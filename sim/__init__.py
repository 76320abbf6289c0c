"""Simulated plants, their imperfections, and the benchmarks that run on them."""
