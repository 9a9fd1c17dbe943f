"""Digital twins: what each asset does with a setpoint."""
