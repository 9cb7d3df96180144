from .registry import files_digest as files_digest  # until benchmark/trials.py imports it from there
