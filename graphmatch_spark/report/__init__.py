"""HTML reports and plots: the only code that imports matplotlib."""
