"""Listening tests: from a sweep to a page for listeners, and from their answers to statistics."""
