"""Rendering: tables, figures and the report."""
