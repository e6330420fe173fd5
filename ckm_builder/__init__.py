"""Surveys in, map files out."""
