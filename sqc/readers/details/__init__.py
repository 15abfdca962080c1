"""Labels, readings, tolerances and defect types: which columns hold them, and their values."""
