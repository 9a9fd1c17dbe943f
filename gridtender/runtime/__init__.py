"""The processes and stored state that make up a running installation."""
