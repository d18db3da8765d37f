"""Placing items in the caches of a network of queues."""
