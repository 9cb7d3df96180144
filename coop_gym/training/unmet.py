from .evaluation import unmet_notes as unmet_notes  # until studies/replay imports it from there
