"""What can happen to an event. Start with `lifecycle`, which is the main job."""
