"""The values in cells: results, counts and names."""
