"""Systems given by functions instead of matrices."""

from statespace.nonlinear.system import NonlinearSystem

__all__ = ["NonlinearSystem"]
