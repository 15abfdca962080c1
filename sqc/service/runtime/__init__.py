"""`sqc run`: the jobs of the service, and its own faults."""
