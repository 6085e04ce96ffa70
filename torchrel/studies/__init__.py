"""One module or folder per question. Studies take objects, and never read files or print."""
