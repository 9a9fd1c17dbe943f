"""What OpenADR 2.0b and 3.1 have in common."""
