"""Wave-model files, the microseism model, and its comparison with an archive."""
