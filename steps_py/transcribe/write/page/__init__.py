"""index.html: a page on which to hear and check the results."""
