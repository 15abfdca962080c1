"""From past rows to the settings that keep a budget of false stops. No clock and no I/O."""
