from .reference import Reference

reference_for = Reference
