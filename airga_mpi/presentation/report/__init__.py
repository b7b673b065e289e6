"""report.html: its text, its style and the script that draws its charts."""
