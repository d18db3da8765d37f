"""What every solver shares: the clock, the run, and the meaning of its claims."""
