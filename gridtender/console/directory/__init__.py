"""The node directory's pages."""
