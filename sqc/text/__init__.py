"""How rates, states, alerts and decisions are worded, once for every page, message and command."""
