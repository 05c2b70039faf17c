"""The older name of `artasr doctor --device cuda`, which takes the same flags."""

import sys

from artasr.cli.main import main

if __name__ == "__main__":
    names_device = any(argument.startswith("--dev") for argument in sys.argv[1:])
    sys.exit(main(["doctor", *([] if names_device else ["--device", "cuda"]), *sys.argv[1:]]))
