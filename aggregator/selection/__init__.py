"""From stored sites and networks to the planner's problem."""
