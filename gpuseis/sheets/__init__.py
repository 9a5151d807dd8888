"""Finding scans, the sheet log, and decoding images."""
