"""What can be asked of a system: Gramians, norms, poles and responses."""
