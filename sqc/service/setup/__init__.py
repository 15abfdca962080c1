"""`sqc init`, `sqc demo` and `sqc db`."""
