"""Moments of truncated and folded normal laws, on plain arrays."""
