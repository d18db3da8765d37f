"""Graph edit distance: exact search for small pairs, the matcher for large ones, and the edits themselves."""
