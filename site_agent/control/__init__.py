"""From a plan to commands, within comfort and under the safety rules."""
