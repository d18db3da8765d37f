"""Finding a pattern in a graph, exactly or with missing edges."""
