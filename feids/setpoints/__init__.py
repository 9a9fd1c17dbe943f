"""What sites are asked to do, and how they hear of it."""
