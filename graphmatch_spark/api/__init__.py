"""The functions and result types that the package exports."""
