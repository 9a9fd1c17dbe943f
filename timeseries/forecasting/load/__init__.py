"""The load forecaster: `fitting`, `forecaster` and `evaluation`, on the types in `panel`."""
