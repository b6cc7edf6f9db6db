import sys

from simexp.cli.main import main

sys.exit(main())
