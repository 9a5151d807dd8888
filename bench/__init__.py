"""Throughput and accuracy, measured on simulated sheets. Run `python -m bench --help` in a checkout."""
