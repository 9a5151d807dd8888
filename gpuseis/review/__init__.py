"""Look at sheets in a browser, and mend them with hints."""
