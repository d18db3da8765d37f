"""From a soft matching to node pairs."""
