"""The graph type, and the ways to get one: readers, converters and generators."""
