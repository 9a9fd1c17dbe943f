"""Rehearsals of a portfolio's stored sites, as jobs whose results are kept."""
