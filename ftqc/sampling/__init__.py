"""Sample failure rates and store the statistics. This package does not depend on programs."""
