"""Virtual nodes: each one speaks for a group of sites."""
