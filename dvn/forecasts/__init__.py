"""Issue the forecasts of a portfolio, DVN by DVN. See docs/reference/methods/forecasting.md."""
