"""The hash chain, and the settings and decisions that it records."""
