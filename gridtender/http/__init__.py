"""Guards that every HTTP request and response passes through."""
