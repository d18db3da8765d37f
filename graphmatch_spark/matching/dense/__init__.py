"""The dense strategy: a relaxation over all allowed pairs, rounded and refined."""
