"""The folder that holds a result, and its tables, whatever the method."""
