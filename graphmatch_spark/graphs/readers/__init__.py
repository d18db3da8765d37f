"""File readers. `files.read_graph` is the way in."""
