"""What can be asked of a system: norms, poles, zeros and responses."""
