"""OpenADR: the sites' VENs, and the DSOs' VTNs."""
