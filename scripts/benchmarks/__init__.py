"""Benchmarks. Every figure in the docs comes from one of these suites or from a file in conf/."""
