"""From any sampled signal to its peaks."""
