"""Train the reduced model of this case. The options are those of `romkit train`."""

import sys

from romkit.cli import main

if __name__ == "__main__":
    main(["train", "ncb", *sys.argv[1:]])
