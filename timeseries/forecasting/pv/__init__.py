"""PV output: `physical` models the plant; `forecaster` corrects that with its own readings."""
