"""`sqc summary`: a period of production, summed up."""
