"""Networks, power flow, sensitivities and congestion."""
