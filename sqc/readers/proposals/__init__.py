"""The settings that a sample calls for, for `sqc init`."""
