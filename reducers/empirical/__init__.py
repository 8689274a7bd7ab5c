"""Methods that learn their bases from trajectories, for linear and nonlinear systems."""
