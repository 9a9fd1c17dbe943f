"""The REST API's common parts, and its routes for gateways."""
