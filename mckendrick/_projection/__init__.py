"""The trajectory: births B(t) and the density p(t, a)."""
