"""From a state to samples and their derivatives."""
