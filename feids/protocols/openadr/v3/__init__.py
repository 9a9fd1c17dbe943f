"""An OpenADR 3.1 VTN. A site's gateway is a VEN, and a portfolio's staff are business logic."""
