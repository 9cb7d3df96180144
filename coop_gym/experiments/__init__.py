"""Training, evaluation, logging, sweeps and reports."""
