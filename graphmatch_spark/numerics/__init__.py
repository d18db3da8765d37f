"""Array types, and arithmetic that needs no compiled code."""
