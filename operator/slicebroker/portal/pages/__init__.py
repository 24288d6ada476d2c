"""The views behind the web pages. Their templates are in the folder `templates` above."""
