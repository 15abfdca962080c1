"""The JSON API. Its docstrings are those of the OpenAPI document."""
