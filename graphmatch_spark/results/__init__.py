"""What every result can do: its tables, folder, figures and page."""
