"""Running events: the overview, plans, the live view and the networks."""
