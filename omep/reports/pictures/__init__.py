"""PNG pictures of results, drawn by matplotlib without pyplot or a display."""
