"""One file that holds a whole installation: its database, with the models, and its keys."""
