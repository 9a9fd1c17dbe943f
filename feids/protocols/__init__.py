"""How gateways reach us. Each is an adapter over `readings` and `setpoints`."""
