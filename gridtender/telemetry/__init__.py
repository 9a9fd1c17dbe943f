"""What those who run the platform see of it: logs and metrics."""
