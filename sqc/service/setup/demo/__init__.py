"""`sqc demo`: a simulated line whose files go through the real pipeline."""
