"""What is kept for each site in an event: its hold, its baseline, its record and its entries."""
