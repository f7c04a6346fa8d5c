"""Results for people: summaries, tables, pictures and files. Nothing here computes a result."""
