"""`batch` processes a whole corpus, and resumes where it stopped."""
