import sys

from artasr.cli.main import main

sys.exit(main())
