"""Batched spectra, response removal and band measures."""
