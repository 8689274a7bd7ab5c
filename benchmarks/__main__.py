"""`make bench`: the comparison with the peers."""

import sys

from benchmarks.peers import main

if __name__ == "__main__":
    main(sys.argv[1:])
