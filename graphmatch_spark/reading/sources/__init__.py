"""Bytes and text: files, archives, URIs, and the signs by which a format is known."""
