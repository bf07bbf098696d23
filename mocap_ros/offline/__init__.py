"""The offline shell: recordings in, estimates and result files out."""
