"""DSOs and their requests, site selection, events, settlement and the console."""
