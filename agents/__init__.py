"""Learners. They see experience only, never the true distributions or the optimum."""
