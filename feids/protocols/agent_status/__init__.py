"""What the platform knows of site agents: the latest plan of each, and what they plan with."""
