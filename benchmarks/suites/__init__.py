"""One module per job. Each has a TITLE, and yields rows from speed() and accuracy()."""
