"""Making decisions, explaining them, and saying how each machine stands."""
