"""An OpenADR 3.1 VEN that takes a DSO's events as congestion requests. Start at `polling`."""
