"""What this machine's processes count. They share the figures through a folder."""

from prometheus_client import Counter, Histogram

REQUESTS = Counter("gridtender_requests", "HTTP requests answered.", ["route", "method", "status"])
REQUEST_SECONDS = Histogram(
    "gridtender_request_seconds",
    "Time to answer an HTTP request.",
    ["route"],
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10),
)
TASKS = Counter("gridtender_tasks", "Tasks run by the workers.", ["task", "outcome"])
TASK_SECONDS = Histogram(
    "gridtender_task_seconds",
    "Time to run a task.",
    ["task"],
    buckets=(0.03, 0.3, 1, 3, 10, 30, 300),
)
