"""The life of an alert, what people do about it, and its delivery."""
