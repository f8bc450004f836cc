"""Filling in a router's history from flow files, as `flowmon push` does."""
