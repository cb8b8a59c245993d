"""`python run_sim.py [CONFIG] ...` is `pvbess run [CONFIG] ...`."""

import sys

from simulator.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
