"""`align`: many graphs on one template."""
