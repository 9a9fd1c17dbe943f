"""Issue the forecasts of a portfolio, DVN by DVN. See docs/forecasting.md."""
