"""The energy planner: model-predictive, by tree search or as a MILP."""
