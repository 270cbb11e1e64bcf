"""The front end decides what a kernel may hold and what it means, and gives a typed tree."""
