"""Compiled steps on a range of rows. Both engines run these and no others."""
