"""The public distributions. They validate input and attach labels to answers."""
