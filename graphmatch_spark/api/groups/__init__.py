"""`compare_groups`: whether groups of graphs differ, and in which edges."""
