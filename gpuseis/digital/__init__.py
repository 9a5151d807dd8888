"""Digital records: their files and metadata, and their spectra into the archive."""
