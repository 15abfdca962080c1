"""`sqc why`: where the defects are, and what changed as they began."""
