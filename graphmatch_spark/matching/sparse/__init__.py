"""The sparse strategy: beliefs about a few candidates for each node, spread along the edges."""
