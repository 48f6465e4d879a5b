"""From tables to text, HTML, LaTeX, CSV and plots. Users' text is escaped here."""
