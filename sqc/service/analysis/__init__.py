"""Questions about the rows that stop no machine."""
