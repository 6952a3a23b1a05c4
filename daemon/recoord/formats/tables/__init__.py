"""Reads CSV and xlsx tables as people save them: relay schedules, tables of settings and timelines."""
