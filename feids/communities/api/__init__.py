"""REST: communities for operators, and briefings and reports for agents."""
