"""How DSOs and peers reach us. Each is an adapter over the operations in `events`."""
