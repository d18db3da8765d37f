"""Paths through a network: the input that packing and cache placement share."""
