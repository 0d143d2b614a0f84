import gc
import os
import tempfile

# Set before anything is imported, so that no test touches the user's own cache.
# Workers and subprocesses inherit the folder; name one yourself to keep it between runs.
if "FDDC_TEST_CACHE_DIR" not in os.environ:
    _scratch = tempfile.TemporaryDirectory("-fddc", ignore_cleanup_errors=True)
    os.environ["FDDC_TEST_CACHE_DIR"] = _scratch.name
os.environ["FDDC_CACHE_DIR"] = os.environ["FDDC_TEST_CACHE_DIR"]
os.environ["MPLBACKEND"] = "Agg"

from fddc_jax.runtime.backend import use_persistent_cache

use_persistent_cache()  # tests, docs and notebooks with the same shapes compile once

# Tracing leaves millions of objects behind, and the collector would walk them over and over.
gc.set_threshold(100_000, 20, 100)
