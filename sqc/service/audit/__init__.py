"""Reading the record, proving it, and reporting on it."""
