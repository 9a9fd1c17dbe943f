"""The portfolio file: customers, sites, contracts and assets in one table."""
