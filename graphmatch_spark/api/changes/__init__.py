"""`changes`: the unusual snapshots of one network, and what explains them."""
