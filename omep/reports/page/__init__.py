"""`report.html`: one file that works offline, from a Jinja template and a script on plotly.js."""
