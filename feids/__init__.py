"""Portfolios, sites and their gateways (FEIDs), with readings, setpoints and access."""
