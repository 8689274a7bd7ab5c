import matplotlib.pyplot as plt
import pytest

from statespace.reducers import BalancedTruncation
from tests.support.oracles import random_system


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def reduction():
    """Twelve states, three outputs and two inputs, reduced to four states."""
    return BalancedTruncation(order=4).reduce(random_system(1))
