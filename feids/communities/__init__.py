"""The platform's side of community mode: who belongs, the signed caps, and what agents report."""
