"""Moments, derivatives and probabilities of the normal law, on plain arrays."""
