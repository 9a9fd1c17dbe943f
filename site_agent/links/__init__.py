"""Ways to reach the aggregator."""
