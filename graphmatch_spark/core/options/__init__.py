"""The tables of options, from which flags, keys of job files and checks are made."""
