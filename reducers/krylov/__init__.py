"""Methods that match moments and interpolate, by projection on rational Krylov spaces."""
