"""The graphmatch command: the only code that prints."""
