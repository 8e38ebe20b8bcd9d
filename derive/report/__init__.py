"""Results for people and for programs: terminal, Markdown, HTML, JSON, CSV and plots."""
