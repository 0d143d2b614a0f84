import sys

from fddc_jax.cli.main import main

sys.exit(main())
