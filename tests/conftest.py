import os
import tempfile

# Set before anything is imported, so that no test touches the user's own cache.
os.environ["FDDC_CACHE_DIR"] = os.environ.get("FDDC_TEST_CACHE_DIR") or tempfile.mkdtemp("-fddc")
os.environ["MPLBACKEND"] = "Agg"

import fddc_jax  # noqa: E402, F401  (first, so that XLA starts on the fast path)
